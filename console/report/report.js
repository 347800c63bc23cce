// The report: all its data is in the file.

const embedded = JSON.parse(document.getElementById("data").textContent);
load(embedded, await unpack(embedded.arrays));
trimNavigation();
onAddress(() => {
  draw(currentView());
  scrollToAddress();
});
