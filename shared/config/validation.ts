import { z } from 'zod';
import { isRecord, own } from '../base/records.js';
import { quote, Refusal } from '../base/refusal.js';
import { nearest } from '../base/spelling.js';

export type FieldPath = (string | number)[];

export interface Finding {
  severity: 'error' | 'warning';
  path: FieldPath;
  message: string;
  cause?: unknown;
}

type Shape = z.core.JSONSchema.JSONSchema;

/** Fields that exports carry and that the server sets itself. */
const READ_ONLY = new Set([
  '$schema',
  'id',
  'companyId',
  'creationDate',
  'creatorId',
  'lastEditDate',
  'lastEditorId',
  'version',
  'disabledBy',
  'operatorId',
  'createdTime',
  'createdAt',
  'lastModifiedTime',
  'lastModifiedAt',
]);
const SECRET_FIELD =
  /key|psk|secret|token|password|credentials|cert|smtp|header|url|destination|endpoint/i;
const shapes = new WeakMap<z.ZodType, Shape>();

export function jsonSchemaOf(schema: z.ZodType): Shape {
  const shape =
    shapes.get(schema) ??
    z.toJSONSchema(schema, { io: 'input', target: 'draft-7', unrepresentable: 'any' });
  shapes.set(schema, shape);
  return shape;
}

function* unknownFields(
  shape: Shape | boolean | undefined,
  value: unknown,
  path: FieldPath,
): Iterable<Finding> {
  if (typeof shape !== 'object') {
    return;
  }
  // A setting that can also be `false` is checked as the object that it otherwise is.
  if (shape.anyOf?.length === 2 && own(shape.anyOf[1], 'const') === false) {
    return yield* unknownFields(shape.anyOf[0], value, path);
  }
  if (Array.isArray(value) && !Array.isArray(shape.items)) {
    for (const [at, item] of value.entries()) {
      yield* unknownFields(shape.items, item, [...path, at]);
    }
  }
  if (!isRecord(value)) {
    return;
  }
  for (const [name, member] of Object.entries(value)) {
    const known = (own(shape.properties, name) ?? shape.additionalProperties) as Shape | undefined;
    if (known || !shape.properties) {
      if (typeof member === 'object') {
        yield* unknownFields(known, member, [...path, name]);
      }
    } else if (path.length > 0 || !READ_ONLY.has(name)) {
      // A misspelt `filter` would otherwise let every event through.
      const unused = Object.keys(shape.properties).filter((one) => !Object.hasOwn(value, one));
      const slip = nearest(name, unused);
      const message = slip
        ? `unknown field; did you mean "${slip}"?`
        : 'not a field that Tidegate uses; it is ignored';
      yield { severity: slip ? 'error' : 'warning', path: [...path, name], message };
    }
  }
}

function defaultMessage(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_value') {
    return `expected one of ${issue.values.join(', ')}`;
  }
  if (issue.code === 'too_big' && issue.origin === 'string') {
    return `expected at most ${issue.maximum} characters`;
  }
  if (issue.code === 'too_small' && issue.origin === 'string') {
    return 'expected some text';
  }
  if (issue.code !== 'invalid_type') {
    return undefined;
  }
  const type = issue.expected === 'record' ? 'object' : issue.expected;
  return `expected ${/^[aeiou]/.test(type) ? 'an' : 'a'} ${type}`;
}

function findingOf(issue: z.core.$ZodIssue, input: unknown): Finding {
  const path = issue.path as FieldPath;
  const cause = issue.code === 'custom' ? issue.params?.cause : undefined;
  const found = path.reduce((value, step) => own(value, String(step)), input);
  let { message } = issue;
  if (message.startsWith('expected')) {
    if (found === undefined) {
      message = `is missing: ${message}`;
    } else if (typeof found !== 'object' && !SECRET_FIELD.test(path.join('.'))) {
      message += `, got ${quote(found)}`;
    }
  }
  return { severity: 'error', path, message, cause };
}

/** Fields that hold users' own data, by how many levels below them are still ours. */
const DATA_FIELDS: Record<string, number> = {
  state: 1,
  metadata: 1,
  data: 0,
  body: 0,
  transform: 0,
};

/** Vendors' exports spell an absent field as null. */
export function withoutNulls(value: unknown, levels: number = Infinity): unknown {
  if (levels === 0) {
    return value;
  }
  if (Array.isArray(value)) {
    return value.map((item) => withoutNulls(item, levels - 1));
  }
  if (!isRecord(value)) {
    return value;
  }
  const below = (name: string): number =>
    Math.min(levels - 1, (own(DATA_FIELDS, name) as number | undefined) ?? Infinity);
  const present = Object.entries(value).filter(([, member]) => member !== null);
  return Object.fromEntries(
    present.map(([name, member]) => [name, withoutNulls(member, below(name))]),
  );
}

/** Every mistake at once. `value` is there whenever the schema itself passed. */
export function validate<T>(
  schema: z.ZodType<T>,
  input: unknown,
): { value?: T; findings: Finding[] } {
  const result = schema.safeParse(input, { error: defaultMessage });
  const findings = (result.error?.issues ?? []).map((issue) => findingOf(issue, input));
  return {
    value: result.data,
    findings: [...findings, ...unknownFields(jsonSchemaOf(schema), input, [])],
  };
}

export function describeFinding({ path, message }: Pick<Finding, 'path' | 'message'>): string {
  const field = path
    .map((step, at) => (typeof step === 'number' ? `[${step}]` : at > 0 ? `.${step}` : step))
    .join('');
  return field ? `${field}: ${message}` : message;
}

/** For requests: refuses with all the errors, or adds the warnings to `notes`. */
export function acceptFindings(findings: Finding[], notes: string[]): void {
  const errors = findings.filter((finding) => finding.severity === 'error');
  if (errors.length > 0) {
    throw new Refusal(400, errors.slice(0, 100).map(describeFinding));
  }
  notes.push(...findings.slice(0, 100).map(describeFinding));
}

export function accept<T>(schema: z.ZodType<T>, input: unknown, notes: string[] = []): T {
  const { value, findings } = validate(schema, input);
  acceptFindings(findings, notes);
  return value as T;
}
