// Node-RED with its editor and telemetry off. A message and its output go to SQLite together, in a shared commit.
const { createServer } = require('node:http');
const { readFileSync, writeFileSync } = require('node:fs');
const { join, resolve } = require('node:path');
const Database = require('better-sqlite3');
const RED = require('node-red');

const [folder, binding, destination] = process.argv.slice(2);
const database = new Database(join(folder, 'events.db'), { nativeBinding: resolve(binding) });
database.pragma('journal_mode = WAL');
database.pragma('synchronous = FULL');
database.pragma('cache_size = -131072');
database.exec(
  'CREATE TABLE events (stream TEXT, id INTEGER, body TEXT); CREATE INDEX by_stream ON events (stream, id)',
);
const insert = database.prepare('INSERT INTO events VALUES (?, ?, ?)');

let [id, waiting] = [0, []];
const commit = database.transaction((batch) => {
  for (const { reading, output } of batch) {
    insert.run(`d${reading.device}`, ++id, JSON.stringify(reading));
    if (output) {
      insert.run('out', ++id, JSON.stringify(output));
    }
  }
});
function flush() {
  const batch = waiting;
  waiting = [];
  commit(batch);
  for (const { done } of batch) {
    done();
  }
}
function store(reading, output, done) {
  if (waiting.push({ reading, output, done }) === 1) {
    setImmediate(flush);
  }
}

const server = createServer((request, response) => {
  if (request.url !== '/count') {
    return RED.httpNode(request, response);
  }
  response.end(
    String(database.prepare("SELECT count(*) AS n FROM events WHERE stream = 'out'").get().n),
  );
});
const flows = readFileSync(join(__dirname, destination ? 'forwarding.json' : 'flows.json'), 'utf8');
writeFileSync(join(folder, 'flows.json'), flows.replace('DESTINATION', destination));
RED.init(server, {
  userDir: folder,
  flowFile: 'flows.json',
  httpAdminRoot: false,
  httpNodeRoot: '/',
  disableEditor: true,
  credentialSecret: false,
  telemetry: { enabled: false, updateNotification: false },
  externalModules: { autoInstall: false, palette: { allowInstall: false } },
  logging: { console: { level: 'error' } },
  runtimeSyncDelivery: true,
  functionGlobalContext: { store },
});
RED.events.once('flows:started', () =>
  server.listen(0, '127.0.0.1', () =>
    console.log(JSON.stringify({ http: `http://127.0.0.1:${server.address().port}` })),
  ),
);
RED.start();
