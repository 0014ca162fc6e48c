import { closest, distance } from 'fastest-levenshtein';

/** The choice that `word` is probably a slip for. Swapped letters count for more than their edit distance says. */
export function meant(word: string, choices: string[]): string | undefined {
  const typed = word.toLowerCase();
  const letters = (text: string): string => [...text].sort().join('');
  const near = choices.filter((choice) => distance(typed, choice) <= Math.max(2, word.length / 3));
  return near.find((choice) => letters(choice) === letters(typed)) ?? (near[0] && closest(typed, near));
}

export function didYouMean(word: string, choices: string[]): string {
  const guess = meant(word, choices);
  return guess ? ` Did you mean "${guess}"?` : '';
}

/** `homes` are the places that do take this key, such as "in a service". */
export function unknownKey(key: string, choices: string[], homes: string[] = []): string {
  const guess = didYouMean(key, choices);
  const home = homes.length > 0 ? ` ${guess ? 'If not, it' : 'It'} belongs ${homes.join(', or ')}.` : '';
  return `Unknown key "${key}".${guess + home || ' Remove it, or check its indentation.'}`;
}
