/** Every wait that shapes the server's behaviour, in milliseconds. Tests shorten them; operators cannot. */
export const TIMINGS = {
  /** How long a claim keeps the collector away unless it is renewed. */
  lease: 30_000,
  /** How long a delete that got no answer is taken to be still on its way to the store. */
  deleteWindow: 60_000,
  /** How long a change waits for the collector, or another node, to finish with the same blob. */
  contention: 10_000,
  /** The pause between rounds of the background tasks that users notice. */
  sweep: 2_000,
  /** The pause between rounds of those that only free space. */
  tidy: 60_000,
  /** How long a client may neither send nor read. */
  clientSilence: 60_000,
  /** The stretch of time in which a body must bring a least number of bytes. */
  slowBody: 120_000,
  /** How long the rest of a refused body is read, so that its sender gets to see the refusal. */
  linger: 120_000,
  /** How long a bucket may stay silent. Two tries fit within the 15 s that some apps wait. */
  storeSilence: 7_000,
  /** How long after its last byte a recording's conversion must end. Checking and storing it then fit within those 15 s. */
  conversion: 10_000,
  /** How long a file may wait for a decoder. */
  mediaWait: 120_000,
  /** How long a plain upload waits for its previews. Storing them then ends within 1.5 s. */
  previewWait: 1_300,
  /** How long a takedown waits for a decoder. */
  takedownWait: 5_000,
  /** How long a new video's hashes are put off while nothing is banned, so that its sender's next files go first. */
  hashDelay: 10_000,
  /** How long a job that has begun goes on, or keeps its result, once all who wanted it have left. */
  retryWait: 30_000,
  /** How long a decoder may take over previews, over an image, and over a recording. */
  preview: 30_000,
  image: 90_000,
  recording: 300_000,
  /** How long a newcomer waits behind others' files before the spare decoder is started. */
  spareDecoder: 500,
  /** How long decoders run at the normal priority once one has starved at the lowest. */
  crowded: 60_000,
  /** How long a decoder stays without work. */
  decoderIdle: 30_000,
  /** How long a server that a file is fetched from may stay silent. */
  originSilence: 20_000,
  /** How long the scanner may neither read nor answer. */
  scannerSilence: 5_000,
  /** How long the CDN, or whoever takes alerts, gets to answer. */
  webhook: 10_000,
  /** The minute by which alerts and purges are paced. */
  outboxMinute: 60_000,
  /** How long a purge waits. By then every node has stopped serving the blob, so the CDN cannot fetch it again. */
  purgeDelay: 1_500,
  /** How long a host program may take to say who may upload. */
  authorize: 5_000,
  /** How long a relay gets to connect, and to answer one request. */
  relay: 10_000,
  /** How long a buyer waits for the wallet, within the 15 s that some apps allow. */
  wallet: 10_000,
  /** The least pause between two questions to a wallet about one payment. Its relay may take only 8 events a minute. */
  lookUp: 20_000,
  /** How long an invoice can be paid, where the wallet lets Sepal choose. It holds its room for no longer than this. */
  invoice: 900_000,
  /** The pause between readings of a relay's zap receipts. */
  zaps: 15_000,
  /** The pause between readings of the admins' follow lists. */
  follows: 300_000,
  /** How long an upload in parts waits for the next one. */
  unfinished: 86_400_000,
  /** How long new retention rules spare what was stored before them. */
  retentionGrace: 3_600_000,
  /** How long after a backup that failed the server tries again. */
  backupRetry: 600_000,
  /** How long Postgres lets a node stay silent in the middle of a transaction. */
  stall: 5_000,
  /** How long after the last read the heartbeats stop. Each makes Postgres write to its disk. */
  heartbeatRest: 60_000,
  /** How long a query may wait and run. */
  query: 5_000,
  /** How long requests in flight get once the server is told to stop. */
  shutdown: 20_000,
};

/** The limit on a query for commands and backups, which walk whole tables as no request does. */
export const LONG_QUERY_MS = 3_600_000;

export type Timings = typeof TIMINGS;
