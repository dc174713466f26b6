import type { Node } from 'acorn';
import { full } from 'acorn-walk';
import { sha256 } from '../base/ids.js';
import { fieldsRead } from './fields-read.js';
import { type Insertion, LINE_LOG, lineLogHooks } from './line-log.js';
import { LIBRARY_GLOBALS, type Library, type Script } from './protocol.js';
import { readSyntax, type ScriptSyntax, ScriptSyntaxError } from './script-syntax.js';

export { type Script, ScriptSyntaxError };

export interface ScriptOptions {
  /**
   * Guest code that defines globals, by the names that call for it. It is a function of the
   * prelude's `kit`.
   */
  api?: { names: string[]; source: string };
  /** Whether to note the variables after each statement. */
  lineLog?: boolean;
}

const ENTRY = '__tidegateEntry';

export function parseScript(source: string, { api, lineLog }: ScriptOptions = {}): Script {
  const syntax = readSyntax(source);
  const hooks = lineLog ? walking(() => lineLogHooks(syntax)) : [];
  const expression = expressionOf(source, syntax, hooks);

  // A library makes every call slower, by the memory that has to be restored.
  const named = (names: readonly string[]): boolean => names.some((name) => syntax.words.has(name));
  const libraries = (Object.keys(LIBRARY_GLOBALS) as Library[]).filter((library) =>
    named(LIBRARY_GLOBALS[library]),
  );
  const setup = [...(api && named(api.names) ? [api.source] : []), ...(lineLog ? [LINE_LOG] : [])];
  return {
    key: sha256(setup.join() + expression),
    expression,
    libraries,
    setup,
    waits: named(['Http']),
    fields: lineLog ? undefined : fieldsIfShown(syntax),
  };
}

function fieldsIfShown(syntax: ScriptSyntax): string[] | undefined {
  try {
    return fieldsRead(syntax);
  } catch (error) {
    // A script that nests too deeply to be walked still runs.
    if (error instanceof RangeError) {
      return undefined;
    }
    throw error;
  }
}

/** No line of the source moves. */
function expressionOf(source: string, syntax: ScriptSyntax, hooks: Insertion[]): string {
  const { node, statement, name } = syntax.entry;
  if (syntax.alone) {
    const lines = source.slice(0, node.start).replace(/[^\n]/g, '');
    return `(${lines}${withInsertions(source, node, hooks)})`;
  }

  const naming = [
    { at: statement.start, text: `;const ${ENTRY}=` },
    { at: statement.end, text: ';' },
  ];
  const whole = { start: 0, end: source.length };
  const body = withInsertions(source, whole, name ? hooks : [...hooks, ...naming]);
  // The top level runs in every call. Run once, it would keep one call's time, random numbers and
  // library answers for all the others.
  return `(function(){return(()=>{${body}\n;return ${name ?? ENTRY}})()(...arguments)})`;
}

function withInsertions(
  source: string,
  { start, end }: Pick<Node, 'start' | 'end'>,
  insertions: Insertion[],
): string {
  let result = '';
  let from = start;
  for (const { at, text } of insertions.sort((a, b) => a.at - b.at)) {
    result += source.slice(from, at) + text;
    from = at;
  }
  return result + source.slice(from, end);
}

/** acorn parses a chain such as `a.b.b.b…` in a loop, but walks it by recursion. */
function walking<T>(walk: () => T): T {
  try {
    return walk();
  } catch (error) {
    if (error instanceof RangeError) {
      throw new ScriptSyntaxError('an expression nests too deeply to be examined', {
        cause: error,
      });
    }
    throw error;
  }
}

export interface Mentions {
  /** Names that it uses as variables, and neither declares nor tests with `typeof`. */
  names: Set<string>;
  /** The keys under which it holds arrays. */
  keys: Set<string>;
  /** The entry function's name, if another function uses it as it would a helper. */
  usedEntry: string | undefined;
}

/** What `check` may warn about. */
export function mentions(source: string): Mentions {
  const { program, entry } = readSyntax(source);
  const found: Mentions = { names: new Set(), keys: new Set(), usedEntry: undefined };
  const known = new Set<string>();
  const others = program.body.filter(
    (one) => one !== entry.statement && one.type.endsWith('Declaration'),
  );
  const inOther = ({ start }: Node): boolean =>
    others.some((other) => other.start <= start && start < other.end);

  walking(() =>
    full(program, (node, _state, type) => {
      if (node.type === 'Identifier' && type === 'VariablePattern') {
        known.add(node.name);
      } else if (node.type === 'Identifier') {
        found.names.add(node.name);
      } else if (node.type === 'CallExpression' && node.callee.type === 'Identifier') {
        if (node.callee.name === entry.name && inOther(node)) {
          found.usedEntry = entry.name;
        }
      } else if (node.type === 'UnaryExpression' && node.operator === 'typeof') {
        if (node.argument.type === 'Identifier') {
          known.add(node.argument.name);
        }
      } else if (node.type === 'Property' && node.value.type === 'ArrayExpression') {
        if (node.key.type === 'Literal') {
          found.keys.add(String(node.key.value));
        }
      }
    }),
  );

  for (const name of known) {
    found.names.delete(name);
  }
  return found;
}
