import type { Socket } from "node:net";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Core } from "../../core.ts";
import type { Totals } from "../../db/ledger.ts";
import { countReported } from "../../moderation/report-queue.ts";
import { countDamaged, countWaiting } from "../../outbox/troubles.ts";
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

  constructor({ cache, catalogue, disk, diskCache, media, scanner, settings }: Core) {
    this.#requests = this.#counter("sepal_requests_total", "Requests answered.", [
      "method",
      "route",
      "status",
    ]);
    this.#refusals = this.#counter("sepal_refusals_total", "Requests refused.", ["reason"]);
    this.#latency = new Histogram({
      name: "sepal_request_duration_seconds",
      help: "Time from a request's head to the end of its reply.",
      labelNames: ["method", "route"],
      buckets: LATENCY_BUCKETS,
      registers: [this.registry],
    });

    this.#tally("sepal_received_bytes_total", "Bytes read from clients.", () => this.#traffic("bytesRead"));
    this.#tally("sepal_sent_bytes_total", "Bytes written to clients.", () => this.#traffic("bytesWritten"));
    this.#tally("sepal_cache_hits_total", "Look-ups answered from memory.", () => cache.counts.hits);
    this.#tally("sepal_cache_misses_total", "Look-ups that asked the database.", () => cache.counts.misses);
    if (diskCache) {
      const { counts } = diskCache;
      this.#tally("sepal_disk_cache_hits_total", "Reads that found a copy on disk.", () => counts.hits);
      this.#tally("sepal_disk_cache_misses_total", "Reads that found none.", () => counts.misses);
    }
    if (scanner) {
      const help = "What the scanner said, or that it was down.";
      this.#counter("sepal_scanner_verdicts_total", help, ["verdict"], (counter) => {
        for (const [verdict, count] of Object.entries(scanner.counts)) counter.inc({ verdict }, count);
      });
    }

    const totals = (): Promise<Totals> => readTotals(catalogue);
    this.#gauge("sepal_media_queue_depth", "Media jobs running and waiting.", "sum", async () => media.depth);
    this.#gauge("sepal_memory_bytes", "Resident memory.", "sum", async () => process.memoryUsage.rss());
    this.#gauge("sepal_stored_blobs", "Blobs in the store.", "max", async () => (await totals()).blobs);
    this.#gauge("sepal_stored_bytes", "Bytes in the store.", "max", async () => (await totals()).bytes);
    const { db } = catalogue;
    this.#gauge(
      "sepal_disk_free_bytes",
      "Free space on the disk.",
      "min",
      async () => (await disk.measure()).free,
    );
    this.#gauge(
      "sepal_open_reports",
      "Reports in the queue.",
      "max",
      async () => (await countReported(db)).reports,
    );
    this.#gauge("sepal_damaged_blobs", "Blobs that are known to be damaged.", "max", () => countDamaged(db));
    this.#gauge("sepal_outbox_size", "Alerts and purges still to be sent.", "max", () =>
      countWaiting(db, settings),
    );
    this.#gauge(
      "sepal_backup_last_success_timestamp_seconds",
      "The time of the last backup that left nothing out, or 0.",
      "max",
      async () => (await readBackupStatus(db, settings))?.succeeded ?? 0,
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

  /** With `fill`, it is counted elsewhere, and filled anew for each scrape. */
  #counter(name: string, help: string, labelNames: string[], fill?: (counter: Counter) => void): Counter {
    const collect = (): void => {
      if (fill) counter.reset();
      fill?.(counter);
    };
    const counter = new Counter({ name, help, labelNames, collect, registers: [this.registry] });
    return counter;
  }

  #tally(name: string, help: string, read: () => number): void {
    this.#counter(name, help, [], (counter) => counter.inc(read()));
  }

  /** It keeps its last value while the database is away, which is when the other metrics matter most. */
  #gauge(name: string, help: string, aggregator: "sum" | "min" | "max", read: () => Promise<number>): void {
    const collect = (): Promise<void> =>
      read().then(
        (value) => gauge.set(value),
        () => {},
      );
    const gauge: Gauge = new Gauge({ name, help, aggregator, collect, registers: [this.registry] });
  }
}
