/** Bytes in a size such as `5GB` or `10GiB`. */
export function toBytes(text: string): number {
  const [, amount, prefix = ' ', binary] = /^(\d+) ?(?:([kmgt])(i)?)?b$/i.exec(text) ?? [];
  return Number(amount) * (binary ? 1024 : 1000) ** ' kmgt'.indexOf(prefix.toLowerCase());
}
