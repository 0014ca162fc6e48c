import type { Site, Slot } from '../proxy/site.js';
import type { FileSwap } from '../server/files.js';

/** Written before a release touches anything, and removed once it is finished or undone. */
export interface Journal {
  app: string;
  attempt: string;
  /** Containers from before the release, as they were. `stops` marks those that it stops before it is live. */
  before: { id: string; name: string; service: string; running: boolean; restart: string; stops: boolean }[];
  swap: FileSwap;
  sites: Site[];
  /** Where each lane is heading. */
  slots: Record<string, Slot>;
  /** Lanes that change slot. */
  flipped: string[];
  /** Services that the proxy will reach in another way, or not at all. */
  rerouted: string[];
}

/** The lanes that change slot, and the slot that each goes to. */
export function headingOf({ flipped, slots }: Journal): Map<string, Slot> {
  return new Map(flipped.map((lane) => [lane, slots[lane] ?? 'blue']));
}
