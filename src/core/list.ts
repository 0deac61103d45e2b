export interface Linked<N> {
  prev: N | undefined;
  next: N | undefined;
}

/** A doubly linked list whose items carry their own links, so removal is O(1). */
export class List<N extends Linked<N>> {
  first: N | undefined = undefined;
  last: N | undefined = undefined;
  size = 0;

  has(node: N): boolean {
    return node.prev !== undefined || this.first === node;
  }

  push(node: N): void {
    const last = this.last;
    node.prev = last;
    if (last === undefined) this.first = node;
    else last.next = node;
    this.last = node;
    this.size++;
  }

  unshift(node: N): void {
    const first = this.first;
    node.next = first;
    if (first === undefined) this.last = node;
    else first.prev = node;
    this.first = node;
    this.size++;
  }

  /** The node must be in this list. */
  remove(node: N): void {
    const { prev, next } = node;
    if (prev === undefined) this.first = next;
    else prev.next = next;
    if (next === undefined) this.last = prev;
    else next.prev = prev;
    node.prev = undefined;
    node.next = undefined;
    this.size--;
  }

  /** A copy, safe to walk while the list changes. */
  toArray(): N[] {
    const nodes = [];
    for (let node = this.first; node !== undefined; node = node.next) nodes.push(node);
    return nodes;
  }
}
