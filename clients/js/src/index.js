export { Replica } from "./replica.js";
export { HaltSubscriber } from "./subscriber.js";
