import type { Edit } from '../config/authorship.js';
import type { Core } from '../core.js';
import type { Deletion } from './deletions.js';
import type { Removed, Stored } from './removed.js';

/** What a section's files meet in the store. */
export interface Situation<F, T> {
  core: Core;
  edit: Edit;
  files: F[];
  /** The folder's own objects, in every company. */
  stored: Stored<T>[];
  removed: Removed<T>[];
  warn(message: string): void;
}

/** What is known of the object that a file declares. */
export interface Past<T> {
  /** What the new value is built on. */
  before?: T;
  /** Set if the object is returning. */
  removedAt?: number;
  /** Whether it is returning with the file that it had. */
  sameFile: boolean;
  /** Whether the operator has asked for the file to be taken at its word. */
  reinstated: boolean;
}

/** Decides what a file's object takes over from what was there before it. */
export interface Succession<F, T> {
  /** Set once a decision has rested on other rows than those of the section's stock. */
  lookedFurther?: boolean;
  /** What its deletion would be noted under. */
  deletionName(fields: F, id: string): string;
  staysDeleted(fields: F, digest: string, deletion: Deletion): Promise<boolean>;
  /** Whether the file declares this earlier object of its name, and not a new one. */
  continues(fields: F, earlier: T): boolean;
  /** The object in the folder's new company, given what was once removed from there. */
  moved?(value: T, removed: T | undefined): T;
  build(fields: F, past: Past<T>): Promise<T>;
  /** Runs before an object is removed. It may return until `until`. */
  leaving?(value: T, until: number): Promise<void>;
  /** Runs last, with the objects that the files now stand for. */
  review?(values: T[]): void;
}

/** For a kind that is wholly what its file says. */
export function plainSuccession<F, T>(
  section: { build(fields: F, edit: Edit, before?: T): T },
  edit: Edit,
): Succession<F, T> {
  return {
    deletionName: (_fields, id) => id,
    // Like any other edit through the API, a deletion holds until the file changes.
    staysDeleted: async (_fields, digest, deletion) => digest === deletion.digest,
    continues: () => true,
    build: async (fields, { before, sameFile }) =>
      before && sameFile ? before : section.build(fields, edit, before),
  };
}
