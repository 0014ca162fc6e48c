import { messageOf } from '../errors/failure.js';

export function statusOf(error: unknown): number | undefined {
  return (error as { statusCode?: number } | undefined)?.statusCode;
}

/** Resolves to undefined where the engine answers with one of these statuses, by default "no such thing". */
export async function unless<T>(request: Promise<T>, statuses: number[] = [404]): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (statuses.includes(statusOf(error) ?? 0)) return undefined;
    throw error;
  }
}

/** What the engine said, without the status that dockerode puts before it. */
export function engineMessageOf(error: unknown): string {
  return messageOf(error).replace(/^\(HTTP code \d+\) [^-]*- /, '');
}
