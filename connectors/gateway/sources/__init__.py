"""The four ways in which reads arrive. Each source hands `Intake` what it gets, and waits until that is safe."""
