// Halts are published under an exchange's own MIC. These are its segments, its other names and its operator.
const OTHER_NAMES = {
  XNAS: "XNGS XNMS XNCM XNIM MELO NASD INET NDAQ",
  XBOS: "BOSD NQBX NDAQ",
  XPSX: "PSXD XPHL PHLX NDAQ",
  XNYS: "NYSD",
  XASE: "ALDP",
  ARCX: "ARCD",
  XCIS: "CISD",
  BATS: "BZXD CBOE XCBO",
  BATY: "BYXD CBOE XCBO",
  EDGA: "EDGD EDGE CBOE XCBO",
  EDGX: "EDDP EDGE CBOE XCBO",
  IEXG: "IEXD IEXC",
  MEMX: "MEMD MEMM",
  EPRL: "EPRD MPRL MIAX MIHI",
};
const NOT_MICS = ["NYSE", "ARCA", "AMEX", "NSDQ"];

const EXCHANGES = new Map();
for (const [mic, names] of Object.entries(OTHER_NAMES)) {
  for (const name of names.split(" ")) EXCHANGES.set(name, [...(EXCHANGES.get(name) ?? []), mic]);
}

/** The keys of a state's `venues` that stop this venue. */
export function books(venue) {
  if (venue === null) return [];
  // A misspelt venue would match no Operational Halt, and so read as open.
  if (typeof venue !== "string" || !/^[A-Z0-9]{4}$/.test(venue) || NOT_MICS.includes(venue)) {
    throw new RangeError(`"${venue}" is not a venue; use its MIC in capitals, such as XNYS`);
  }
  return [...(EXCHANGES.get(venue) ?? []), venue];
}
