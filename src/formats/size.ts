/** Bytes in a size such as `5GB` or `10GiB`. */
export function toBytes(text: string): number {
  const [, amount, prefix = ' ', binary] = /^(\d+) ?(?:([kmgt])(i)?)?b$/i.exec(text) ?? [];
  return Number(amount) * (binary ? 1024 : 1000) ** ' kmgt'.indexOf(prefix.toLowerCase());
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  const amount = bytes / 1000 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}
