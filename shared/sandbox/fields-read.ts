import type { AnyNode, Identifier, Node, ObjectPattern } from 'acorn';
import { fullAncestor } from 'acorn-walk';
import type { ScriptSyntax } from './script-syntax.js';

/** A key as it is written: `a`, `'a'` or `['a']`. Nothing for one that is worked out. */
function writtenKey(key: AnyNode, computed: boolean): string | undefined {
  if (key.type === 'Literal') {
    return typeof key.value === 'string' ? key.value : undefined;
  }
  return key.type === 'Identifier' && !computed ? key.name : undefined;
}

function keysOf({ properties }: ObjectPattern): (string | undefined)[] {
  return properties.map((one) =>
    one.type === 'Property' ? writtenKey(one.key, one.computed) : undefined,
  );
}

/** The fields that one mention of a variable reads. An undefined one stands for any at all. */
function keysAt(mention: Node, parent: AnyNode, grandparent: AnyNode): (string | undefined)[] {
  if (parent.type === 'VariableDeclarator' && parent.init === mention) {
    return parent.id.type === 'ObjectPattern' ? keysOf(parent.id) : [undefined];
  }
  if (parent.type !== 'MemberExpression' || parent.object !== mention) {
    return [undefined];
  }

  // A function that is called as its method gets the whole object as `this`.
  const isMethod =
    grandparent.type === 'ChainExpression' ||
    grandparent.type === 'TaggedTemplateExpression' ||
    (grandparent.type === 'CallExpression' && grandparent.callee === parent);
  return [isMethod ? undefined : writtenKey(parent.property, parent.computed)];
}

/**
 * The fields of its first argument that a script can come to see, if its text shows that. Any other
 * use of the argument gives nothing, and so does any doubt.
 */
export function fieldsRead({ program, entry }: ScriptSyntax): string[] | undefined {
  const [parameter] = entry.node.params;
  const keys: (string | undefined)[] = [];
  if (parameter?.type === 'ObjectPattern') {
    keys.push(...keysOf(parameter));
  } else if (parameter && parameter.type !== 'Identifier') {
    return undefined;
  }

  // Scopes are ignored: another variable of the same name can only add fields, or doubt.
  const name = parameter?.type === 'Identifier' ? parameter.name : undefined;
  let entryMentions = 0;
  fullAncestor(program, (node, _state, ancestors) => {
    if (node.type !== 'Identifier' || node === parameter) {
      return;
    }
    const mentioned = (node as Identifier).name;
    entryMentions += Number(mentioned === entry.name);
    if (mentioned === 'arguments') {
      keys.push(undefined);
    } else if (mentioned === name) {
      keys.push(...keysAt(node, ancestors.at(-2) as AnyNode, ancestors.at(-3) as AnyNode));
    }
  });

  // Beyond its declaration, the entry's name could be given to another function.
  const isCertain = entryMentions <= 1 && !keys.includes(undefined);
  return isCertain ? [...new Set(keys as string[])] : undefined;
}
