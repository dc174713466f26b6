const KB = 1024;
const MB = 1024 * KB;

/** Every fixed limit. `docs/limits.md` states them for users. */
export const LIMITS = {
  messageBytes: 256 * KB,
  inflatedBytes: 1 * MB,
  /** In one message. With ids, so many still fit in the 29 seconds of a request on AWS. */
  readings: 3_000,
  readingBytes: 288 * KB,
  /** All of a message's readings, with what is copied into each. */
  batchBytes: 4 * MB,
  readingsInHandBytes: 32 * MB,
  /** Of a destination's answer that is kept for a message that comes again. */
  keptAnswerBytes: 64 * KB,
  /** Holds the largest message as base64, and stays under DynamoDB's 400 KB item. */
  eventBytes: 360 * KB,
  rowBytes: 380 * KB,
  apiBodyBytes: 1 * MB,
  planBytes: 64 * MB,
  importBytes: 4 * MB,
  exportMs: 12 * 3_600_000,
  exportsAtOnce: 4,
  configFileBytes: 32 * MB,
  jsonDepth: 128,
  pathLength: 128,
  tags: 50,
  tagLength: 256,
  tagBytes: 8 * KB,
  streamPartitions: 256,
  /** Streams of one device that are made by reactions' writing to them. */
  reactionStreams: 16,
  /** About 250 streams that have several partitions. */
  layoutBytes: 16_384,
  streamCapacity: 100_000,
  historyDays: 3660,
  /** The fields of one stream that have latest values, and of one request for history. */
  historyFields: 500,
  fieldLength: 256,
  /** Of one stream in one request, over all its fields. */
  historySteps: 200_000,
  /** Of a reply that is neither streamed nor a page. */
  historyReplyBytes: 32 * MB,
  historyPageBytes: 2 * MB,
  historyMs: 20_000,
  /** For an event that has outlived its trace, and whose path is not given. */
  streamsSearched: 10_000,
  /** Of `/api/fleet`: devices in a page, devices asked for by name, and values of each. */
  fleetPage: 1000,
  fleetNames: 100,
  fleetFields: 50,
  /** The message rate is counted from so many devices, and so many events of each. */
  rateDevices: 200,
  rateEvents: 1500,
  /** Episodes in one reply, and the changes of alarms that are read to find them. */
  episodesListed: 2000,
  episodeChanges: 100_000,
  /** The streams of a source whose limits are worked out. */
  limitStreams: 1000,
  alarmPreviewMs: 5000,
  /** One identity's saved views in one company, and the length of one. */
  savedViews: 100,
  savedViewLength: 8000,
  pageSize: 100_000,
  replyBytes: 128 * MB,
  aggregateGroups: 10_000,
  aggregateLength: 4 * MB,
  xmlLength: 1 * MB,
  fileBytes: 4 * MB,
  filesPerStep: 100,
  /** Harvest Files. An operator's file is as large as one PUT to S3 can be. */
  deviceFileBytes: 100 * MB,
  operatorFileBytes: 5 * 1024 * MB,
  /** As base64 it still fits in a Lambda function's reply. */
  gatewayFileBytes: 4 * MB,
  filePathBytes: 1024,
  fileFolders: 16,
  /** The least space that a file counts for. */
  fileBlockBytes: 4 * KB,
  fileDiskReserveBytes: 256 * MB,
  fileStallMs: 120_000,
  uploadMs: 24 * 3_600_000,
  fileLinkMs: 15 * 60_000,
  /** How long the bytes that were replaced stay for their readers: an operator's, and a device's. */
  replacedFileMs: 6 * 3_600_000,
  replacedUploadMs: 60_000,
  fileTransfers: 1_000,
  deviceFileTransfers: 32,
  bulkDevices: 500,
  /** Of a bulk file, with the blank ones above its last device. */
  bulkRows: 10_000,
  keysPerRequest: 100,
  metadataBytes: 16 * KB,
  edgeConfigBytes: 300 * KB,
  waitingCommands: 100,
  /** Of a long poll. API Gateway gives up on a request after 30 seconds. */
  commandWaitSeconds: 20,
  /** Of the `elems` in one reply to `GET /commands`. It holds the largest event. */
  commandReplyBytes: 512 * KB,
  socketSubscriptions: 100,
  socketsPerCompany: 1_000,
  socketRequestBytes: 32 * KB,
  socketBacklogBytes: 4 * MB,
  expressionLength: 8 * KB,
  expressionDepth: 64,
  regexProgramSize: 5_000,
  scriptLength: 256 * KB,
  scriptCompileMs: 5_000,
  scriptMs: 1_000,
  scriptMemoryBytes: 64 * MB,
  scriptStackBytes: 256 * KB,
  scriptResultLength: 4 * MB,
  scriptLogLines: 50,
  scriptLogLength: 1_000,
  scriptStateBytes: 64 * KB,
  scriptCalls: 100,
  scriptWaitMs: 20_000,
  /** Threads for scripts that are too costly for the shared one. */
  computingThreads: 3,
  httpThreads: 18,
  httpThreadsPerScript: 10,
  scriptThreadIdleMs: 30_000,
  lineLogLength: 512 * KB,
  /** Characters of JSON that a simulation may make to see which variables have changed. */
  lineLogWork: 1 * MB,
  outputsPerRun: 1_000,
  parsedBytes: 32 * KB,
  segmentBytes: 64 * KB,
  datagramBytes: 65_507,
  frameGapMs: 10_000,
  connections: 20_000,
  idleMs: 30 * 60_000,
  unreadMs: 30_000,
  /** The largest message, with room for its topic. */
  mqttPacketBytes: 260 * KB,
  mqttTopicBytes: 1024,
  mqttConnectMs: 30_000,
  mqttSubscriptions: 100,
  /** Of one connection's packets that are being worked on. Beyond them it is not read. */
  mqttInHand: 500,
  mqttInHandBytes: 2 * MB,
  /** In either direction, the messages whose acknowledgement or release has not come. */
  mqttUnanswered: 1000,
  /** Persistent sessions of one device. */
  mqttSessions: 10,
  mqttSessionMs: 30 * 86_400_000,
  mqttWillDelayMs: 86_400_000,
  tlsHandshakeMs: 60_000,
  /** A device's changes of presence that have an event each, in one window. */
  presenceEvents: 20,
  presenceWindowMs: 10 * 60_000,
  datagramsInFlight: 2_000,
  /** Devices and companies whose rates one process remembers. */
  ratedSenders: 50_000,
  /** Subscribers of which one process remembers that it has noted their slot of usage. */
  slottedSubscribers: 200_000,
  /** How far ahead of its rate a sender gets while its connections are only slowed. */
  slowedMessages: 10_000,
  pauseMs: 30_000,
  outboundMs: 10_000,
  /** As base64 it still fits in a Lambda function's reply. */
  outboundReplyBytes: 4 * MB,
  groupBytes: 64 * KB,
  /** One message to EventBridge, SQS and SNS, as each of them counts it. */
  awsEventBytes: 256 * KB,
  awsQueueBytes: 1024 * KB,
  awsTopicBytes: 256 * KB,
  alarmNotifyEntries: 20,
  alarmMutes: 1000,
  /** Events that one look at an alarm reads, and that a search for its current values does. */
  alarmEvents: 50_000,
  alarmRecentEvents: 2000,
  /** Past episodes that one look announces. The next look follows at once. */
  alarmEpisodesAtOnce: 20,
  alarmPayloadBytes: 4 * KB,
  /** Notices in one summary. */
  alarmMailLines: 500,
  alarmSlackLines: 100,
  hops: 16,
  descendants: 10_000,
  /** What a status looks at: queues, and of each its new work and its retries. */
  statusQueues: 1000,
  statusItemsRead: 1000,
  statusKeysCounted: 100_000,
  /** Queues that have series of their own for Prometheus. */
  metricQueues: 500,
} as const;
