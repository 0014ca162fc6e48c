/** Keeps the answers of git that never change, for the short time in which a push asks for them again and again. */
export class Recent<T> {
  private readonly values = new Map<string, T>();
  private readonly size: number;
  private readonly forgetting: NodeJS.Timeout;

  constructor(size: number, ms: number) {
    this.size = size;
    this.forgetting = setTimeout(() => this.values.clear(), ms).unref();
  }

  get(key: string): T | undefined {
    return this.values.get(key);
  }

  set(key: string, value: T): T {
    this.values.delete(key);
    this.values.set(key, value);
    const [oldest = ''] = this.values.keys();
    if (this.values.size > this.size) this.values.delete(oldest);
    this.forgetting.refresh();
    return value;
  }
}
