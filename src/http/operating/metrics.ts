import type { Socket } from "node:net";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Core } from "../../core.ts";
import { readTotals } from "../../policy/totals.ts";
import { readBackupStatus } from "../../upkeep/backup/status.ts";

const LATENCY_BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60];

/** One server's Prometheus metrics. Labels come from fixed sets, so no client can multiply them. */
export class Metrics {
  readonly registry = new Registry();
  /** The text that is served. With several workers it is their sum. */
  render: () => Promise<string> = () => this.registry.metrics();
  readonly #requests: Counter;
  readonly #latency: Histogram;
  readonly #refusals: Counter;
  readonly #sockets = new Set<Socket>();
  readonly #ofClosedSockets = { bytesRead: 0, bytesWritten: 0 };

  constructor({ cache, catalogue, diskCache, media, scanner, settings }: Core) {
    const registers = [this.registry];
    this.#requests = new Counter({
      name: "sepal_requests_total",
      help: "Requests answered.",
      labelNames: ["method", "route", "status"],
      registers,
    });
    this.#latency = new Histogram({
      name: "sepal_request_duration_seconds",
      help: "Time from a request's head to the end of its reply.",
      labelNames: ["method", "route"],
      buckets: LATENCY_BUCKETS,
      registers,
    });
    this.#refusals = new Counter({
      name: "sepal_refusals_total",
      help: "Requests refused.",
      labelNames: ["reason"],
      registers,
    });

    this.#counter("sepal_received_bytes_total", "Bytes read from clients.", () => this.#traffic("bytesRead"));
    this.#counter("sepal_sent_bytes_total", "Bytes written to clients.", () => this.#traffic("bytesWritten"));
    this.#counter("sepal_cache_hits_total", "Look-ups answered from memory.", () => cache.counts.hits);
    this.#counter("sepal_cache_misses_total", "Look-ups that asked the database.", () => cache.counts.misses);
    if (diskCache) {
      const { counts } = diskCache;
      this.#counter("sepal_disk_cache_hits_total", "Reads that found a copy on disk.", () => counts.hits);
      this.#counter("sepal_disk_cache_misses_total", "Reads that found none.", () => counts.misses);
    }
    if (scanner) {
      const collect = (): void => {
        verdicts.reset();
        for (const [verdict, count] of Object.entries(scanner.counts)) verdicts.inc({ verdict }, count);
      };
      const help = "What the scanner said, or that it was down.";
      const verdicts = new Counter({
        name: "sepal_scanner_verdicts_total",
        help,
        labelNames: ["verdict"],
        collect,
        registers,
      });
    }
    this.#gauge("sepal_media_queue_depth", "Media jobs running and waiting.", "sum", async () => media.depth);
    this.#gauge("sepal_memory_bytes", "Resident memory.", "sum", async () => process.memoryUsage.rss());
    this.#gauge(
      "sepal_stored_blobs",
      "Blobs in the store.",
      "max",
      async () => (await readTotals(catalogue)).blobs,
    );
    this.#gauge(
      "sepal_stored_bytes",
      "Bytes in the store.",
      "max",
      async () => (await readTotals(catalogue)).bytes,
    );
    this.#gauge(
      "sepal_backup_last_success_timestamp_seconds",
      "The time of the last backup that left nothing out, or 0.",
      "max",
      async () => (await readBackupStatus(catalogue.db, settings))?.succeeded ?? 0,
    );
  }

  countRequest(method: string, route: string, status: number, seconds: number): void {
    this.#requests.inc({ method, route, status });
    this.#latency.observe({ method, route }, seconds);
  }

  countRefusal(reason: string): void {
    this.#refusals.inc({ reason });
  }

  /** Sockets count their own bytes, so traffic costs nothing to measure. */
  watch(socket: Socket): void {
    this.#sockets.add(socket);
    socket.once("close", () => {
      this.#sockets.delete(socket);
      this.#ofClosedSockets.bytesRead += socket.bytesRead;
      this.#ofClosedSockets.bytesWritten += socket.bytesWritten;
    });
  }

  #traffic(direction: "bytesRead" | "bytesWritten"): number {
    return [...this.#sockets].reduce(
      (sum, socket) => sum + socket[direction],
      this.#ofClosedSockets[direction],
    );
  }

  #counter(name: string, help: string, read: () => number): void {
    const collect = (): void => {
      counter.reset();
      counter.inc(read());
    };
    const counter = new Counter({ name, help, collect, registers: [this.registry] });
  }

  /** It keeps its last value while the database is away, which is when the other metrics matter most. */
  #gauge(name: string, help: string, aggregator: "sum" | "max", read: () => Promise<number>): void {
    const collect = (): Promise<void> =>
      read().then(
        (value) => gauge.set(value),
        () => {},
      );
    const gauge: Gauge = new Gauge({ name, help, aggregator, collect, registers: [this.registry] });
  }
}
