// Feeds a Replica from a broker, and connects again whenever that might help.

import { EventEmitter } from "node:events";
import { performance } from "node:perf_hooks";

import mqtt from "mqtt";

import { Replica } from "./replica.js";

const TICK_MS = 250;
const SNAPSHOT_TICKS = 8; // A snapshot follows a change within a second. Later, ours must have been dropped.
const PATIENCE_TICKS = 60; // Without being live, before a new connection is tried.

const now = () => performance.now() / 1000;

/** Emits "update" whenever a verdict may have changed, and "problem" with each error that it is working around. */
export class HaltSubscriber extends EventEmitter {
  #replica;
  #client;
  #timer;
  #connecting;
  #wasLive = false;

  /** `mqttOptions` go to MQTT.js: `username`, `password`, `ca`, `cert` and `key`, for example. */
  constructor(url, { mqttOptions = {}, ...replicaOptions } = {}) {
    super();
    if (!/^mqtts?:\/\/./.test(url)) throw new TypeError("the broker's URL must start with mqtt:// or mqtts://");
    this.#replica = new Replica(replicaOptions);
    const fixed = { protocolVersion: 4, clean: true, reconnectPeriod: 0, resubscribe: false };
    this.#connecting = () => mqtt.connect(url, { keepalive: 5, connectTimeout: 3000, ...mqttOptions, ...fixed });
    this.#connect();
  }

  get live() {
    return this.#replica.isLive(now());
  }

  canTrade(symbol, venue = null) {
    return this.verdict(symbol, venue).mayTrade;
  }

  /** `{mayTrade, why, complete}`. Like any object it is truthy, so decide with `canTrade`. */
  verdict(symbol, venue = null) {
    return this.#replica.verdict(symbol, venue, now());
  }

  close() {
    clearTimeout(this.#timer);
    const client = this.#client;
    this.#client = undefined;
    this.#replica.disconnected();
    client?.end(true);
  }

  #connect() {
    const replica = this.#replica;
    const client = (this.#client = this.#connecting());
    const whileOurs = (handler) => (...given) => client === this.#client && handler(...given);
    // Unlike a ping's, the answer to a subscription or its end names its request, and Mosquitto may drop some.
    const answer = (askedAt) => whileOurs((error) => (error ? this.#reconnect(error) : replica.answered(askedAt)));
    const subscribe = (...names) => client.subscribe(names.map((name) => replica.topic(name)), answer(now()));
    let [followsStates, ticksBehind, ticksStale] = [false, 0, 0];

    const tick = () => {
      ticksBehind = replica.whole ? 0 : ticksBehind + 1;
      ticksStale = this.live ? 0 : ticksStale + 1;
      if (ticksStale > PATIENCE_TICKS) return this.#reconnect(new Error("no gateway is live"));
      if (ticksBehind % SNAPSHOT_TICKS === SNAPSHOT_TICKS - 1) subscribe("snapshot");
      client.unsubscribe(replica.topic("gateway/probe"), answer(now()));
      this.#timer = setTimeout(tick, TICK_MS);
      if (this.#wasLive && !this.live) this.#update(); // A gateway that falls silent sends nothing to say so.
    };
    const receive = (topic, payload, { retain }) => {
      replica.receive(topic, payload, retain, now());
      // Not before the first live heartbeat, which would queue behind up to 13,000 retained states.
      if (!followsStates && !retain && topic === replica.topic("gateway")) {
        followsStates = true;
        subscribe("state/+");
      }
      if (!retain || topic === replica.topic("snapshot")) this.#update();
    };

    client.on("connect", whileOurs(() => {
      subscribe("gateway", "snapshot", "market");
      tick();
    }));
    client.on("message", whileOurs(receive));
    client.on("error", whileOurs((error) => this.#reconnect(error)));
    client.on("close", whileOurs(() => this.#reconnect(new Error("the connection was lost"))));
  }

  #reconnect(error) {
    this.close();
    this.#timer = setTimeout(() => this.#connect(), TICK_MS * (1 + Math.random()));
    this.#update();
    this.emit("problem", error);
  }

  #update() {
    this.#wasLive = this.live;
    this.emit("update");
  }
}
