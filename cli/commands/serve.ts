import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import { tuneHeap } from '../../local/heap.js';
import { MAX_BACKLOG, type ServeOptions, startHost } from '../../local/host.js';
import { PORT_SERVICES, type PortChoice } from '../../local/ports.js';
import { ADMIN_TOKEN_FILE } from '../../local/secret-file.js';
import { SETTINGS_FILE } from '../../shared/folder/read.js';
import { DEVICE_PORTS, HARVEST_PORT } from '../../shared/ports/gate.js';
import { releaseStartMemory } from '../start-memory.js';
import { DEFAULT_DATA, report, wholeArgument } from '../terminal.js';

type Options = ServeOptions & { json?: boolean };

const port = wholeArgument(65_535);

/** `23080`, or `23081:beam` for one service's own port. */
function socketPort(text: string): PortChoice {
  const [number = '', name] = text.split(/:(.*)/);
  if (name === undefined) {
    return port(number);
  }

  const service = PORT_SERVICES.find((one) => one === name);
  if (!service) {
    throw new InvalidArgumentError(`After a colon, expected one of ${PORT_SERVICES.join(', ')}.`);
  }
  return { port: port(number), service };
}

function listOf<Item>(read: (text: string) => Item): (text: string) => Item[] {
  return (text) => text.split(',').map((item) => read(item.trim()));
}

export function serveCommand(program: Command): void {
  program
    .command('serve')
    .description('run on this machine')
    .option(
      '--config <dir>',
      `a configuration folder to apply (default: this folder, if it has a ${SETTINGS_FILE})`,
    )
    .option('--data <dir>', 'where everything is stored', DEFAULT_DATA)
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option('--port <n>', 'HTTP; 0 gives every listener a free port', port, DEVICE_PORTS.port)
    .option(
      '--device-ports <list>',
      'more HTTP ports, for devices alone, such as 80,18080',
      listOf(port),
    )
    .option(
      '--tcp-port <list>',
      `the Unified Endpoint over TCP; ${HARVEST_PORT} is Harvest alone (default: ${DEVICE_PORTS.tcpPort})`,
      listOf(socketPort),
    )
    .option(
      '--udp-port <list>',
      `the Unified Endpoint over UDP; ${HARVEST_PORT} is Harvest alone (default: ${DEVICE_PORTS.udpPort})`,
      listOf(socketPort),
    )
    .option('--mqtt-port <n>', `MQTT (default: ${DEVICE_PORTS.mqttPort})`, port)
    .option(
      '--relay-port <n>',
      `Beam's TCP to TCP entry point (default: ${DEVICE_PORTS.relayPort})`,
      port,
    )
    .option('--tls-cert <file>', 'a PEM certificate and its chain; adds HTTPS and MQTT over TLS')
    .option(
      '--tls-key <file>',
      "the certificate's private key; both are read again when they change",
    )
    .option('--https-port <n>', 'HTTPS (default: 8443)', port)
    .option('--mqtts-port <n>', 'MQTT over TLS (default: 8883)', port)
    .option(
      '--max-backlog <n>',
      'how many events may wait for their reactions before those who sent them get 503',
      wholeArgument(1e9),
      MAX_BACKLOG,
    )
    .action(async (options: Options) => {
      const config = options.config ?? (existsSync(SETTINGS_FILE) ? '.' : undefined);
      tuneHeap();
      const host = await startHost({ ...options, config });
      for (const signal of ['SIGINT', 'SIGTERM']) {
        process.once(signal, () => void host.close());
      }
      releaseStartMemory();

      const token = process.env.TIDEGATE_ADMIN_TOKEN
        ? 'TIDEGATE_ADMIN_TOKEN'
        : join(options.data, ADMIN_TOKEN_FILE);
      const { url: http, tcpPort, udpPort, mqttPort, relayPort, https, mqttsPort } = host;
      const { devicePorts, tcpPorts, udpPorts } = host;
      const deviceHttp = devicePorts.length > 0 ? `HTTP ${devicePorts.join(' ')}, ` : '';

      const lines = [
        `Tidegate is listening on ${host.url}`,
        `  console      ${host.url}/console`,
        `  ports        ${deviceHttp}TCP ${tcpPorts.join(' ')}, UDP ${udpPorts.join(' ')}, MQTT ${mqttPort}, TCP relay ${relayPort}`,
        ...(https ? [`  TLS          ${https}, MQTT ${mqttsPort}`] : []),
        `  company      ${host.company}`,
        `  folder       ${config ?? 'none; `tidegate init` writes one'}`,
        `  data         ${options.data}`,
        `  admin token  in ${token}`,
      ];
      report(
        options,
        {
          http,
          tcpPort,
          udpPort,
          mqttPort,
          relayPort,
          devicePorts,
          tcpPorts,
          udpPorts,
          https,
          mqttsPort,
        },
        lines.join('\n'),
      );
    });
}
