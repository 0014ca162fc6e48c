/** Entry N takes the database from version N to N + 1. A released entry never changes. */
export const migrations: string[] = [
  `
  CREATE TABLE jobs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    profile TEXT NOT NULL,
    trigger TEXT NOT NULL,
    options TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'queued',
    attempts INTEGER NOT NULL DEFAULT 0,
    not_before INTEGER NOT NULL DEFAULT 0,
    outcome TEXT NOT NULL DEFAULT '',
    created_at INTEGER NOT NULL
  );
  CREATE INDEX jobs_by_state ON jobs (state);
  CREATE TABLE job_lines (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
    at INTEGER NOT NULL,
    level TEXT NOT NULL,
    text TEXT NOT NULL
  );
  CREATE INDEX job_lines_by_job ON job_lines (job);
  CREATE TABLE targets (
    app TEXT NOT NULL,
    profile TEXT NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (app, profile)
  );
  CREATE TABLE releases (
    app TEXT NOT NULL,
    profile TEXT NOT NULL,
    number INTEGER NOT NULL,
    job INTEGER NOT NULL,
    kind TEXT NOT NULL,
    trigger TEXT NOT NULL,
    "commit" TEXT NOT NULL,
    message TEXT NOT NULL,
    state TEXT NOT NULL,
    error TEXT NOT NULL DEFAULT '',
    phases TEXT NOT NULL DEFAULT '{}',
    started_at INTEGER NOT NULL,
    finished_at INTEGER,
    PRIMARY KEY (app, profile, number)
  );
  CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    at INTEGER NOT NULL,
    forge TEXT NOT NULL,
    repo TEXT NOT NULL,
    ref TEXT NOT NULL,
    status INTEGER NOT NULL,
    reason TEXT NOT NULL,
    job INTEGER
  );
  CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    channel TEXT NOT NULL,
    message TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    not_before INTEGER NOT NULL DEFAULT 0,
    error TEXT NOT NULL DEFAULT '',
    created_at INTEGER NOT NULL
  );
  CREATE TABLE uptime (
    app TEXT NOT NULL,
    profile TEXT NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER NOT NULL,
    up INTEGER NOT NULL,
    PRIMARY KEY (app, profile, since)
  );
  CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
  `,
];
