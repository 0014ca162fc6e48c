// The dashboard is checked against these types, so this file imports no server code.
import type { Unknown } from '../store/unknown.js';

/** A step that one service can take. Versions are a tag, with `@digest` where that is what changes. */
export interface ImageUpdate {
  service: string;
  /** As the Compose file gives it now. */
  image: string;
  from: string;
  to: string;
  level: 'digest' | 'patch' | 'minor' | 'major';
  /** What the Compose file is to give. The same as `image` for a tag that has moved. */
  next_image: string;
}

export interface RejectedUpdate extends ImageUpdate {
  /** ISO 8601. */
  at: string;
  cause: string;
}

export interface UpdateFindings {
  available: ImageUpdate[];
  /** Images whose registry could not be asked. */
  errors: { image: string; error: string }[];
}

/** What is known of the updates of one app on one profile. */
export interface AppUpdates extends UpdateFindings {
  app: string;
  profile: string;
  /** Null where updates are only reported. */
  mode: 'commit' | 'pull_request' | null;
  checked_at: string | null;
  /** With it, `available` has what was last known for the images in `errors`. A report that an earlier release stored has none. */
  unknown?: Unknown | null;
  /** Updates that failed, and are not tried again. */
  rejected: RejectedUpdate[];
  /** The URL of the one that davit opened. */
  pull_request: string | null;
}

export interface UpdateList {
  updates: AppUpdates[];
  /** Whether the registries are being asked now. */
  checking: boolean;
}
