const WORD_BITS = 32;

/** A word with every bit set, as the bitwise operators give it. */
const FULL_WORD = ~0;

/** A set of whole numbers from 0, one bit each, which finds the lowest missing number in logarithmic time. */
export class BitSet {
  readonly #words: number[] = [];
  /** The indexes of the words that are full, so that a search can skip them. Made when the first one fills. */
  #fullWords: BitSet | undefined;

  has(number: number): boolean {
    const word = this.#words[wordIndexOf(number)] ?? 0;
    return (word & maskOf(number)) !== 0;
  }

  add(number: number): void {
    const index = wordIndexOf(number);
    while (this.#words.length <= index) this.#words.push(0);
    this.#words[index]! |= maskOf(number);
    if (this.#words[index] !== FULL_WORD) return;
    this.#fullWords ??= new BitSet();
    this.#fullWords.add(index);
  }

  /** The number must be in the set. */
  delete(number: number): void {
    const index = wordIndexOf(number);
    if (this.#words[index] === FULL_WORD) this.#fullWords!.delete(index);
    this.#words[index]! &= ~maskOf(number);
  }

  lowestMissing(): number {
    const index = this.#fullWords?.lowestMissing() ?? 0;
    return index * WORD_BITS + lowestClearBit(this.#words[index] ?? 0);
  }
}

function wordIndexOf(number: number): number {
  return Math.floor(number / WORD_BITS);
}

function maskOf(number: number): number {
  return 1 << (number % WORD_BITS);
}

function lowestClearBit(word: number): number {
  // Adding 1 carries through the set bits at the low end, and stops at the first clear one.
  const mask = (word + 1) & ~word;
  return WORD_BITS - 1 - Math.clz32(mask);
}
