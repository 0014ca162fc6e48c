// The dashboard is checked against these types, so this file imports no server code.

/** What davit has to ask something else for. */
export type Topic =
  | 'engine'
  | 'app'
  | 'forge'
  | 'registry'
  | 'backups'
  | 'dns'
  | 'certificates'
  | 'disks'
  | 'restarts'
  | 'external'
  | 'checkpoints';

/** Something that davit cannot see now, and what it last saw there. */
export interface Unknown {
  topic: Topic;
  /** A profile, a repo, or `APP on PROFILE`. */
  subject: string;
  cause: string;
  /** The first and the latest look that failed, in ISO 8601. */
  since: string;
  tried_at: string;
  /** From here to `age_seconds`: null where it was never seen. */
  last_known: string | null;
  last_seen_at: string | null;
  age_seconds: number | null;
  /** All of the above, in sentences. */
  message: string;
}
