BEGIN TRANSACTION;
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    status TEXT NOT NULL DEFAULT 'queued',
    stage TEXT NOT NULL DEFAULT '',
    progress REAL NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    created TEXT NOT NULL,
    error TEXT,
    request TEXT NOT NULL,
    result TEXT,
    report TEXT
);
INSERT INTO "jobs" VALUES('74b674ca91424c1d3dba711e','calibrate','done','',1.0,1,'2026-12-20T09:54:02+00:00',NULL,'{}','{}','<p>report</p>');
INSERT INTO "jobs" VALUES('4429346ed175f439b0f054b8','calibrate','running','',0.0,1,'2026-12-20T09:54:02+00:00',NULL,'{"history":{"sample":{"start":"2003-01-01","end":"2007-12-31"}},"settings":{"kind":"spread","method":"joint"}}',NULL,NULL);
INSERT INTO "jobs" VALUES('6c46bb4ae0c1ef8dff76264d','backtest','queued','',0.0,0,'2026-12-20T09:54:02+00:00',NULL,'{"lead":20,"history":{"sample":{"start":"2003-01-01","end":"2007-12-31"}},"case":{"storage":{"start":"2007-04-01","end":"2007-07-01","capacity":100.0,"injection_rate":4.0,"withdrawal_rate":6.0},"market":{"date":"2007-03-12","curve":{"2007-04":6.912,"2007-05":7.055,"2007-06":7.19,"2007-07":7.328,"2007-08":7.435,"2007-09":7.492}},"model":{"kind":"spread","preset":"henry-hub-2007","spikes":false},"numerics":{"paths":1000}},"years":[2007]}',NULL,NULL);
INSERT INTO "jobs" VALUES('3dcfb50fb7e3516aa275978b','model-risk','queued','',0.0,0,'2026-12-20T09:54:02+00:00',NULL,'{"members":3,"history":{"sample":{"start":"2003-01-01","end":"2007-12-31"}},"case":{"storage":{"start":"2007-04-01","end":"2007-07-01","capacity":100.0,"injection_rate":4.0,"withdrawal_rate":6.0},"market":{"date":"2007-03-12","curve":{"2007-04":6.912,"2007-05":7.055,"2007-06":7.19,"2007-07":7.328,"2007-08":7.435,"2007-09":7.492}},"model":{"kind":"spread","preset":"henry-hub-2007","spikes":false},"numerics":{"paths":1000}}}',NULL,NULL);
COMMIT;
PRAGMA application_id = 1734439800;
PRAGMA user_version = 1;
