import type { Child } from './dom.js';

/** What one load of a page found. */
export interface Snapshot {
  /** Is called again after a button is pressed, so it may read state of the page's own. */
  view(): Child;
  /** How long to wait before the next load, if not as long as usual. */
  pauseMs?: number;
}

export interface Page {
  title: string;
  load(): Promise<Snapshot>;
}

export type Work = () => void | Promise<void>;

/** Runs what a button does, then shows its effect or its error. */
export type Act = (work: Work) => Promise<void>;
