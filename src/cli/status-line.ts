const ERASE = '\r\x1b[K';

let shown = '';

export function canRedraw(): boolean {
  return !!process.stdout.isTTY && process.env.TERM !== 'dumb';
}

/** Replaces the terminal's last line. Text that would wrap loses its start, since the newest part is at its end. */
export function showStatus(mark: string, text: string): void {
  const room = Math.max(1, (process.stdout.columns || 80) - mark.length - 3);
  const line = `${mark} ${text.length > room ? `…${text.slice(-room)}` : text}`;
  if (line !== shown) process.stdout.write(ERASE + line);
  shown = line;
}

/** Call it before anything else is printed. */
export function clearStatus(): void {
  if (shown) process.stdout.write(ERASE);
  shown = '';
}
