-- Times are Unix milliseconds. An `id` says where its row came from, so a rebuild gives the same one: see lanes.py.

CREATE TABLE sites (site INTEGER PRIMARY KEY, name TEXT UNIQUE, origin TEXT, is_built INTEGER DEFAULT 0);
CREATE TABLE facts (site, name TEXT, json TEXT, PRIMARY KEY (site, name));
-- The database holds every row of a lane from the offset `first` until `next`.
CREATE TABLE lanes (site, kind TEXT, part, first, next, PRIMARY KEY (site, kind, part));

CREATE TABLE catalog (site, tag_id TEXT, type TEXT, PRIMARY KEY (site, tag_id)) WITHOUT ROWID;
CREATE TABLE stock (
    site, tag_id TEXT, kind TEXT, type TEXT, zone TEXT, location TEXT, container TEXT, confidence REAL,
    last_read, last_location TEXT, PRIMARY KEY (site, tag_id)
) WITHOUT ROWID;
CREATE INDEX contents ON stock (site, container);
-- Each object as it was when a live job forgot it. It stands so again if it comes back only as a stray read.
CREATE TABLE forgotten (
    site, tag_id TEXT, kind TEXT, type TEXT, zone TEXT, location TEXT, container TEXT, confidence REAL,
    last_read, last_location TEXT, PRIMARY KEY (site, tag_id)
) WITHOUT ROWID;

CREATE TABLE events (
    id INTEGER PRIMARY KEY, site, time, tag_id TEXT, kind TEXT, location TEXT, container TEXT, confidence REAL, zone TEXT
);
CREATE INDEX events_by_time ON events (site, time);
CREATE INDEX events_by_tag ON events (site, tag_id, time);
CREATE INDEX events_by_location ON events (site, location, time);
CREATE INDEX events_by_zone ON events (site, zone, time);
CREATE INDEX events_by_container ON events (site, container, time);
-- For each place and step of time: its events, those of them that began a visit, and those that a later one replaced.
CREATE TABLE traffic (
    site, location TEXT, kind TEXT, time, came, visits, went, PRIMARY KEY (site, location, kind, time)
) WITHOUT ROWID;

CREATE TABLE passes (
    id INTEGER PRIMARY KEY, site, time, tag_id TEXT, location TEXT, direction TEXT, container TEXT, confidence REAL, read
);
CREATE INDEX passes_by_time ON passes (site, time);
CREATE INDEX passes_by_tag ON passes (site, tag_id, time);
CREATE INDEX passes_by_location ON passes (site, location, time);

CREATE TABLE changes (id INTEGER PRIMARY KEY, site, time, tag_id TEXT, old_container TEXT, new_container TEXT, detected);
CREATE INDEX changes_by_time ON changes (site, time);
CREATE INDEX changes_by_tag ON changes (site, tag_id, time);
CREATE TABLE evidence (
    site, detected, tag_id TEXT, candidate TEXT, time, evidence REAL, PRIMARY KEY (site, tag_id, detected, candidate, time)
) WITHOUT ROWID;

CREATE TABLE alerts (id INTEGER PRIMARY KEY, site, time, query TEXT, tag_id TEXT, columns TEXT);
CREATE INDEX alerts_by_time ON alerts (site, time);
CREATE INDEX alerts_by_query ON alerts (site, query, time);
CREATE INDEX alerts_by_tag ON alerts (site, tag_id, time);

CREATE TABLE notices (id INTEGER PRIMARY KEY, site, time, notice TEXT, subject TEXT, detail TEXT);
CREATE INDEX notices_by_time ON notices (site, time);
CREATE INDEX notices_by_kind ON notices (site, notice, subject, time);

CREATE TABLE sensors (
    site, time, sensor_id TEXT, location TEXT, temp REAL, PRIMARY KEY (site, location, time, sensor_id)
) WITHOUT ROWID;
CREATE TABLE last_readings (
    site, time, sensor_id TEXT, location TEXT, temp REAL, PRIMARY KEY (site, sensor_id, location)
) WITHOUT ROWID;
