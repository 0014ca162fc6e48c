import type { Site, Slot } from '../proxy/site.js';
import type { FileSwap } from '../server/files.js';

/** Of a release that takes checkpoints. */
export interface DataJournal {
  project: string;
  /** Names of the mounts that go back by themselves if it fails in a hold. */
  undoable: string[];
  /** Containers that someone had paused before. Any other that is paused was frozen for a copy. */
  paused: string[];
  /** While data is half written: the checkpoint that must be put back before anything starts. */
  owed?: string;
  /** It has been put back. */
  isBack?: boolean;
  /** On a Swarm: the replicas of services that were stopped for the data's sake, by service ID. */
  replicas?: Record<string, number>;
}

/** Written before a release touches anything, and removed once it is finished or undone. */
export interface Journal {
  app: string;
  attempt: string;
  /** Of work that is no release, and is undone like one. */
  kind?: 'backup' | 'move';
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
  data?: DataJournal;
}

/** The lanes that change slot, and the slot that each goes to. */
export function headingOf({ flipped, slots }: Journal): Map<string, Slot> {
  return new Map(flipped.map((lane) => [lane, slots[lane] ?? 'blue']));
}

/** For work that changes no file and creates no container. */
export function journalFor(kind: Journal['kind'], app: string, attempt: string, more: Partial<Journal>): Journal {
  const swap = { work: '', aside: '', changes: [] };
  return { app, attempt, kind, before: [], swap, sites: [], slots: {}, flipped: [], rerouted: [], ...more };
}
