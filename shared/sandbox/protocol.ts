import type { MessagePort } from 'node:worker_threads';
import { LIMITS } from '../base/limits.js';

/** What the host and its sandbox workers say to each other. */

/** Each library, and the globals that it defines. It is loaded for scripts that name one. */
export const LIBRARY_GLOBALS = {
  lodash: ['_'],
  crypto: ['CryptoJS'],
  bytes: ['Buffer', 'atob', 'btoa', 'TextDecoder', 'TextEncoder'],
} as const;
export type Library = keyof typeof LIBRARY_GLOBALS;

/** A user's function, checked and ready for the sandbox. */
export interface Script {
  key: string;
  /** An expression whose value is the function. Its line numbers are the user's. */
  expression: string;
  libraries: Library[];
  /** Guest code that runs first. Each is a function of the prelude's `kit`. */
  setup: string[];
  /** Whether it is expected to wait for the network. */
  waits: boolean;
  /** If it is certain to read no other fields of its first argument. */
  fields?: string[];
}

/**
 * A script's call to its host. The worker blocks until the answer, `{"value"}` or `{"error"}`, is
 * on its port.
 */
export interface Question {
  call: number;
  /** The JSON of a name and its arguments. */
  text: string;
  /** Whether the call has used much memory so far. */
  large: boolean;
}

export interface WorkerSetup {
  slots: SharedArrayBuffer;
  answers: MessagePort;
  snapshotBytes: number;
}

export interface Batch {
  scripts: Script[];
  /**
   * For each call, its script's index. Flat arrays cross to a thread several times faster than
   * objects do.
   */
  calls: number[];
  /** For each call, the function's arguments as JSON, with commas between them. */
  inputs: string[];
  /** What `Date.now()` gives the scripts as the batch starts. */
  now: number;
  /**
   * The same call must give the same result: the time stands, and random numbers follow from the
   * input.
   */
  still?: boolean;
}

/**
 * `output` is the returned value as JSON, and `lines` the JSON entries of the line log if one was
 * asked for.
 */
export type CallResult = ({ output: string } | { error: string }) & {
  logs: string[];
  lines?: string[];
};

/** What a batch's next calls gave. */
export interface Results {
  /** A string is an output with nothing logged. */
  results: (CallResult | string)[];
  /** Each call's milliseconds, without those spent on compiling. */
  times: number[];
  /** Whether the last of these calls used much memory. */
  large: boolean;
  /** The batch is over. Calls without a result were not started, as its time had run out. */
  last: boolean;
}

export type Reply = 'ready' | Question | Results;

/** Slots in shared memory, which the host can read while the worker is stuck. */
export const CURRENT_CALL = 0;
export const CALLS_STARTED = 1;
export const ANSWERED = 2;
export const COMPILING = 3;
export const IDLE = -1;

export const OUT_OF_TIME = `the script ran past its time limit of ${LIMITS.scriptMs} ms`;
export const SLOW_TO_COMPILE = `the script took more than ${LIMITS.scriptCompileMs} ms to compile`;
export const OUT_OF_MEMORY = `the script ran out of memory (limit ${LIMITS.scriptMemoryBytes / 2 ** 20} MB)`;
