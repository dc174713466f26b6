/** The list without the item if it is there, and otherwise with it. */
export const toggled = <T>(all: T[], one: T): T[] =>
  all.includes(one) ? all.filter((other) => other !== one) : [...all, one];
