-- A format 1 journal, dumped. Every release must open it whole. Never regenerate it.
PRAGMA application_id = 1212238932;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE journal (
    epoch          INTEGER NOT NULL,
    alive_at       INTEGER,
    working        INTEGER NOT NULL,  -- How many notices are not retired.
    retired_at     INTEGER NOT NULL,  -- The latest in notices.
    intake_segment INTEGER NOT NULL,  -- The intake before this place is in the tables.
    intake_offset  INTEGER NOT NULL,
    is_backup      INTEGER NOT NULL
);
INSERT INTO "journal" VALUES(1,1772470800000000000,15,1772470800000000000,1,3169,0);
CREATE TABLE notices (
    id          INTEGER PRIMARY KEY,  -- Arrival order.
    symbol      TEXT NOT NULL,        -- These three repeat the body, for look-up. No symbol is ''.
    kind        TEXT NOT NULL,
    at          INTEGER NOT NULL,
    received_at INTEGER NOT NULL,
    retired_at  INTEGER,              -- NULL while a restart needs it.
    body        TEXT NOT NULL,        -- JSON: all of the notice but received_at.
    crc         INTEGER NOT NULL      -- CRC-32 of received_at, a space and the body.
);
INSERT INTO "notices" VALUES(1,'BRK.B','halt',1772470800000000001,1772470800000000003,NULL,'{"source":"désk","via":"operator","market":"XNYS","kind":"halt","at":1772470800000000001,"sent_at":1772470800000000002,"symbol":"BRK.B","restated":true,"reason":"news_pending","raw_reason":"T1","listing_market":"XNYS","until":1772470800000000004,"listed_since":"1996-05-09","level":0,"value":"4650.10","prior_close":"5E+3","on":false,"test":false,"doubtful":true,"operator":"O''Hara","note":"two\nlines, \"quoted\", a NUL \u0000 and 停"}',2239820701);
INSERT INTO "notices" VALUES(2,'S0','halt',1772470800000000000,1772470800000000000,1772470800000000000,'{"source":"utp","via":"sip","market":"XNAS","kind":"halt","at":1772470800000000000,"sent_at":1772470800000000000,"symbol":"S0"}',1591936831);
INSERT INTO "notices" VALUES(3,'S1','quote',1772470800000000001,1772470800000000001,1772470800000000000,'{"source":"utp","via":"direct","market":"XNAS","kind":"quote","at":1772470800000000001,"sent_at":1772470800000000001,"symbol":"S1"}',1532055604);
INSERT INTO "notices" VALUES(4,'S2','resume',1772470800000000002,1772470800000000002,NULL,'{"source":"utp","via":"page","market":"XNAS","kind":"resume","at":1772470800000000002,"sent_at":1772470800000000002,"symbol":"S2"}',651124602);
INSERT INTO "notices" VALUES(5,'S3','resume_time',1772470800000000003,1772470800000000003,NULL,'{"source":"utp","via":"vendor","market":"XNAS","kind":"resume_time","at":1772470800000000003,"sent_at":1772470800000000003,"symbol":"S3"}',954725439);
INSERT INTO "notices" VALUES(6,'S4','delisted',1772470800000000004,1772470800000000004,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"delisted","at":1772470800000000004,"sent_at":1772470800000000004,"symbol":"S4"}',773277199);
INSERT INTO "notices" VALUES(7,'S5','venue_halt',1772470800000000005,1772470800000000005,NULL,'{"source":"utp","via":"direct","market":"XNAS","kind":"venue_halt","at":1772470800000000005,"sent_at":1772470800000000005,"symbol":"S5"}',3374343881);
INSERT INTO "notices" VALUES(8,'S6','venue_resume',1772470800000000006,1772470800000000006,NULL,'{"source":"utp","via":"page","market":"XNAS","kind":"venue_resume","at":1772470800000000006,"sent_at":1772470800000000006,"symbol":"S6"}',3441475968);
INSERT INTO "notices" VALUES(9,'S7','listing',1772470800000000007,1772470800000000007,NULL,'{"source":"utp","via":"vendor","market":"XNAS","kind":"listing","at":1772470800000000007,"sent_at":1772470800000000007,"symbol":"S7"}',2444735362);
INSERT INTO "notices" VALUES(10,'S8','market_wide',1772470800000000008,1772470800000000008,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"market_wide","at":1772470800000000008,"sent_at":1772470800000000008,"symbol":"S8"}',1275399982);
INSERT INTO "notices" VALUES(11,'S9','index',1772470800000000009,1772470800000000009,NULL,'{"source":"utp","via":"direct","market":"XNAS","kind":"index","at":1772470800000000009,"sent_at":1772470800000000009,"symbol":"S9"}',4034230808);
INSERT INTO "notices" VALUES(12,'S10','band',1772470800000000010,1772470800000000010,NULL,'{"source":"utp","via":"page","market":"XNAS","kind":"band","at":1772470800000000010,"sent_at":1772470800000000010,"symbol":"S10"}',1065856500);
INSERT INTO "notices" VALUES(13,'S11','ssr',1772470800000000011,1772470800000000011,NULL,'{"source":"utp","via":"vendor","market":"XNAS","kind":"ssr","at":1772470800000000011,"sent_at":1772470800000000011,"symbol":"S11"}',4133516943);
INSERT INTO "notices" VALUES(14,'S12','value_outage',1772470800000000012,1772470800000000012,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"value_outage","at":1772470800000000012,"sent_at":1772470800000000012,"symbol":"S12"}',717572807);
INSERT INTO "notices" VALUES(15,'S13','day_start',1772470800000000013,1772470800000000013,NULL,'{"source":"utp","via":"direct","market":"XNAS","kind":"day_start","at":1772470800000000013,"sent_at":1772470800000000013,"symbol":"S13"}',365832847);
INSERT INTO "notices" VALUES(16,'S14','source_down',1772470800000000014,1772470800000000014,NULL,'{"source":"utp","via":"page","market":"XNAS","kind":"source_down","at":1772470800000000014,"sent_at":1772470800000000014,"symbol":"S14"}',334571849);
INSERT INTO "notices" VALUES(17,'S15','source_up',1772470800000000015,1772470800000000015,NULL,'{"source":"utp","via":"vendor","market":"XNAS","kind":"source_up","at":1772470800000000015,"sent_at":1772470800000000015,"symbol":"S15"}',3045618399);
CREATE TABLE states (key TEXT PRIMARY KEY, state BLOB NOT NULL);
INSERT INTO "states" VALUES('source/utp/a',X'006669727374');
CREATE INDEX by_symbol ON notices (symbol, kind, retired_at, at);
CREATE INDEX working_set ON notices (id) WHERE retired_at IS NULL;
COMMIT;
