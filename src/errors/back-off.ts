/** How long to wait after a failure: `firstMs` at first, and twice as long after each further one. */
export interface BackOff {
  firstMs: number;
  longestMs: number;
}

export function pauseAfter(earlierFailures: number, { firstMs, longestMs }: BackOff): number {
  return Math.min(longestMs, firstMs * 2 ** earlierFailures);
}
