import { lookup } from 'node:dns';
import { once } from 'node:events';
import { connect, isIP, type LookupFunction, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, rootCertificates } from 'node:tls';
import { mayConnect } from '../../base/addresses.js';
import { LIMITS } from '../../base/limits.js';
import type { Upstream } from '../../ports/gate.js';
import { type ClientTls, NetworkError } from '../../ports/network.js';

/**
 * Options that make a socket connect only where the egress guard allows. The check is inside the
 * socket's own lookup, so a name cannot resolve to one address for the check and to another for the
 * connection.
 */
export function guarded(
  host: string,
  port: number,
  allow: readonly string[],
  tls?: ClientTls,
): ConnectionOptions {
  const refusal = (): NetworkError =>
    new NetworkError(
      `${host} is not a public address: add it to egress.allow, for this company`,
      'refused',
    );
  if (isIP(host) && !mayConnect(host, host, port, allow)) {
    throw refusal();
  }

  const checked: LookupFunction = (name, options, done) =>
    lookup(name, { ...options, all: true }, (error, addresses) => {
      const allowed = error
        ? []
        : addresses.filter(({ address }) => mayConnect(host, address, port, allow));
      if (!allowed[0]) {
        done(error ?? refusal(), []);
      } else if (options.all) {
        done(null, allowed);
      } else {
        done(null, allowed[0].address, allowed[0].family);
      }
    });
  const trust = tls?.ca ? { ca: [...rootCertificates, tls.ca] } : {};
  return { host, port, lookup: checked, cert: tls?.cert, key: tls?.key, ...trust };
}

export function timedOut(host: string, cause?: unknown): NetworkError {
  const reason = `${host} did not answer within ${LIMITS.outboundMs / 1000} seconds`;
  return new NetworkError(reason, 'timeout', { cause });
}

export function networkError(error: unknown, host: string): NetworkError {
  if (error instanceof NetworkError) {
    return error;
  }
  const { name, code } = error as NodeJS.ErrnoException;
  if (name === 'AbortError' || name === 'TimeoutError') {
    return timedOut(host, error);
  }

  // Node's own message can quote a header's value.
  if (/^ERR_(INVALID|UNESCAPED|HTTP_INVALID|OSSL)/.test(code ?? '')) {
    return new NetworkError(`the request to ${host} is malformed (${code})`, 'refused', {
      cause: error,
    });
  }

  return new NetworkError(`${host} cannot be reached (${code ?? name})`, 'unreachable', {
    cause: error,
  });
}

export async function connectUpstream({ host, port, tls, allow }: Upstream): Promise<Socket> {
  let socket: Socket | undefined;
  try {
    const options = { ...guarded(host, port, allow, tls), port, allowHalfOpen: true };
    socket = tls
      ? connectTls({ ...options, servername: isIP(host) ? undefined : host })
      : connect(options);
    await once(socket, tls ? 'secureConnect' : 'connect', {
      signal: AbortSignal.timeout(LIMITS.outboundMs),
    });
    return socket.setNoDelay();
  } catch (error) {
    socket?.destroy();
    throw networkError(error, host);
  }
}
