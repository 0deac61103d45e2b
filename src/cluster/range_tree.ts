export interface RangeNode<K, V> {
  /** `undefined` is below every key. */
  readonly start: K | undefined;
  readonly value: V;
  readonly priority: number;
  left: Branch<K, V>;
  right: Branch<K, V>;
}

type Branch<K, V> = RangeNode<K, V> | undefined;

/** Values ordered by where they start. A treap: random priorities keep it shallow in any order of insertion. */
export class RangeTree<K, V> {
  readonly #compare: (a: K, b: K) => number;
  #root: Branch<K, V>;

  constructor(compare: (a: K, b: K) => number) {
    this.#compare = compare;
  }

  /** The last that starts at or before `key`. */
  floor(key: K | undefined): V | undefined {
    let found: Branch<K, V>;
    for (let node = this.#root; node !== undefined;) {
      if (this.#order(node.start, key) > 0) node = node.left;
      else node = (found = node).right;
    }
    return found?.value;
  }

  /** The first that starts after `key`. */
  higher(key: K | undefined): V | undefined {
    let found: Branch<K, V>;
    for (let node = this.#root; node !== undefined;) {
      if (this.#order(node.start, key) > 0) node = (found = node).left;
      else node = node.right;
    }
    return found?.value;
  }

  /** Nothing else may start there. */
  insert(start: K | undefined, value: V): void {
    const fresh: RangeNode<K, V> = {
      start,
      value,
      priority: Math.random() * 2 ** 30 | 0,
      left: undefined,
      right: undefined,
    };
    const [below, above] = this.#split(this.#root, start);
    this.#root = merge(merge(below, fresh), above);
  }

  delete(start: K | undefined): void {
    this.#root = merge(...this.#split(this.#root, start));
  }

  #order(a: K | undefined, b: K | undefined): number {
    return a === undefined ? (b === undefined ? 0 : -1) : b === undefined ? 1 : this.#compare(a, b);
  }

  /** Those before `key` and those after it. Every comparison comes before any change, in case one throws. */
  #split(node: Branch<K, V>, key: K | undefined): [Branch<K, V>, Branch<K, V>] {
    if (node === undefined) return [undefined, undefined];
    const order = this.#order(node.start, key);
    if (order === 0) return [node.left, node.right];
    const [below, above] = this.#split(order < 0 ? node.right : node.left, key);
    if (order < 0) node.right = below;
    else node.left = above;
    return order < 0 ? [node, above] : [below, node];
  }
}

function merge<K, V>(below: Branch<K, V>, above: Branch<K, V>): Branch<K, V> {
  if (below === undefined || above === undefined) return below ?? above;
  if (below.priority > above.priority) {
    below.right = merge(below.right, above);
    return below;
  }
  above.left = merge(below, above.left);
  return above;
}
