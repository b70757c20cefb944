PRAGMA application_id = 1212238932;
PRAGMA user_version = 1;
PRAGMA journal_mode = wal;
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
INSERT INTO "journal" VALUES(2,1797720351197870359,14,0,3,0,0);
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
INSERT INTO "notices" VALUES(1,'','source_up',1797720351142095253,1797720351142105278,NULL,'{"source":"desk","via":"vendor","market":"XXXX","kind":"source_up","at":1797720351142095253,"sent_at":1797720351142105278}',1414988457);
INSERT INTO "notices" VALUES(2,'ZVZZT','listing',1772442000000000000,1797720351193152938,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"listing","at":1772442000000000000,"sent_at":1772442000000000000,"symbol":"ZVZZT"}',3686216176);
INSERT INTO "notices" VALUES(3,'ZWZZT','listing',1772442000000000000,1797720351193338043,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"listing","at":1772442000000000000,"sent_at":1772442000000000000,"symbol":"ZWZZT"}',587100686);
INSERT INTO "notices" VALUES(4,'NTEST','listing',1772442000000000000,1797720351193381407,NULL,'{"source":"cts","via":"sip","market":"XNYS","kind":"listing","at":1772442000000000000,"sent_at":1772442000000000000,"symbol":"NTEST"}',2412784101);
INSERT INTO "notices" VALUES(5,'','day_start',1772442000000000000,1797720351193416019,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"day_start","at":1772442000000000000,"sent_at":1772442000000000000}',1147146182);
INSERT INTO "notices" VALUES(6,'','day_start',1772442000000000000,1797720351193441647,NULL,'{"source":"cts","via":"sip","market":"XNYS","kind":"day_start","at":1772442000000000000,"sent_at":1772442000000000000}',1012840619);
INSERT INTO "notices" VALUES(7,'ZVZZT','halt',1772463600000000000,1797720351193462878,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"halt","at":1772463600000000000,"sent_at":1772463600000000000,"symbol":"ZVZZT","reason":"news_pending","raw_reason":"T1"}',1760555138);
INSERT INTO "notices" VALUES(8,'ZVZZT','halt',1772463600300000000,1797720351193640362,NULL,'{"source":"bx","via":"direct","market":"XBOS","kind":"halt","at":1772463600300000000,"sent_at":1772463600300000000,"symbol":"ZVZZT"}',2929889407);
INSERT INTO "notices" VALUES(9,'ZVZZT','resume',1772464800000000000,1797720351193693040,NULL,'{"source":"bx","via":"direct","market":"XBOS","kind":"resume","at":1772464800000000000,"sent_at":1772464800000000000,"symbol":"ZVZZT"}',2880427342);
INSERT INTO "notices" VALUES(10,'ZVZZT','quote',1772465100000000000,1797720351193729584,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"quote","at":1772465100000000000,"sent_at":1772465100000000000,"symbol":"ZVZZT"}',1239560223);
INSERT INTO "notices" VALUES(11,'ZVZZT','resume',1772465400000000000,1797720351193769243,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"resume","at":1772465400000000000,"sent_at":1772465400000000000,"symbol":"ZVZZT"}',4276723874);
INSERT INTO "notices" VALUES(12,'NTEST','venue_halt',1772467200000000000,1797720351193796373,NULL,'{"source":"cts","via":"sip","market":"IEXG","kind":"venue_halt","at":1772467200000000000,"sent_at":1772467200000000000,"symbol":"NTEST"}',4044288878);
INSERT INTO "notices" VALUES(13,'NTEST','venue_resume',1772469900000000000,1797720351193820889,NULL,'{"source":"cts","via":"sip","market":"IEXG","kind":"venue_resume","at":1772469900000000000,"sent_at":1772469900000000000,"symbol":"NTEST"}',1330894398);
INSERT INTO "notices" VALUES(14,'ZWZZT','halt',1772482200000000000,1797720351193843393,NULL,'{"source":"utp","via":"sip","market":"XNAS","kind":"halt","at":1772482200000000000,"sent_at":1772482200000000000,"symbol":"ZWZZT","reason":"luld_pause","raw_reason":"LUDP"}',2686097937);
CREATE TABLE states (key TEXT PRIMARY KEY, state BLOB NOT NULL);
INSERT INTO "states" VALUES('gateway/sources',X'5B5B226465736B222C2276656E646F72222C2258585858225D5D');
INSERT INTO "states" VALUES('source/notices/desk',X'7B2270617468223A227772697474656E2F6E6F74696365732E6A736F6E6C222C226D61726B223A7B226F6666736574223A313535392C22636865636B73756D223A3130383538303631347D2C22726561645F6174223A313739373732303335313139353638343234352C226C696E65223A31342C227061727469616C223A22222C226F7665726C6F6E67223A66616C73652C22666565645F646F776E223A6E756C6C7D');
CREATE INDEX by_symbol ON notices (symbol, kind, retired_at, at);
CREATE INDEX working_set ON notices (id) WHERE retired_at IS NULL;
COMMIT;
