import { RedactingError } from './redacting-error.js';

export type RefusalStatus = 400 | 401 | 403 | 404 | 405 | 408 | 409 | 412 | 413 | 429 | 503 | 507;

/**
 * An error that the caller caused and may be shown. It never carries the rejected input, which
 * could reach a log.
 */
export class Refusal extends RedactingError {
  override readonly name: string = 'Refusal';
  readonly status: RefusalStatus;
  readonly reasons: string[];

  constructor(status: RefusalStatus, reasons: string | string[], options?: ErrorOptions) {
    const list = [reasons].flat();
    super(list.join('; '), options);
    this.status = status;
    this.reasons = list;
  }
}

/** The sender is over its rate. */
export class RateRefusal extends Refusal {
  constructor(
    reason: string,
    readonly retryAfterSeconds: number,
  ) {
    super(429, reason);
  }
}

/** A refusal for which Soracom has a code that clients look for. */
export class SoracomRefusal extends Refusal {
  constructor(
    status: RefusalStatus,
    readonly code: string,
    reason: string,
  ) {
    super(status, reason);
  }
}

/** A call to the outside cannot be made as it is configured. Trying again will not help. */
export class SetupError extends RedactingError {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Cuts a user's text to a length that suits a message, a log or a trace. */
export function clip(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 1)}…`;
}

export function quote(value: unknown): string {
  return clip(JSON.stringify(value) ?? String(value), 80);
}

/** A refusal's message. Any other error is ours, and is thrown on. */
export function reasonOf(error: unknown): string {
  if (error instanceof Refusal) {
    return error.message;
  }
  throw error;
}

/** Nothing if the work is refused. Any other error is ours, and is thrown on. */
export function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof Refusal) {
      return undefined;
    }
    throw error;
  }
}
