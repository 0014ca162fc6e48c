/** ISO 8601, to the second. */
export function formatTime(at: number): string {
  return new Date(at).toISOString().replace(/\.\d+/, '');
}
