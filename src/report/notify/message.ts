import { randomUUID } from 'node:crypto';
import type { EventName } from '../../config/schema/reporting.js';
import { inert } from '../../errors/cause.js';
import type { Report } from '../model.js';
import { clip } from '../words.js';

/** What a message is about. */
export interface Subject {
  profile: string;
  app?: string;
  host?: string;
  commit?: string;
}

export interface Message {
  /** The same in each retry, so that a receiver can drop repeats. */
  id: string;
  event: EventName | 'test';
  /** Whether it is good news. */
  ok: boolean;
  title: string;
  text: string;
  at: string;
  subjects: Subject[];
  report?: Report;
}

export type Draft = Omit<Message, 'id' | 'at' | 'subjects'> & { subjects?: Subject[] };

export function compose({ title, text, subjects = [], ...rest }: Draft): Message {
  return {
    id: randomUUID(),
    at: new Date().toISOString(),
    title: clip(inert(title).replace(/\s+/g, ' '), 140),
    text: clip(inert(text).trim(), 20_000),
    subjects,
    ...rest,
  };
}
