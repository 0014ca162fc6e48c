// What `davit jobs --json` and the API give. The dashboard shares it, so it imports no server code.

export interface ChoreRunSummary {
  id: number;
  trigger: string;
  state: 'running' | 'succeeded' | 'failed';
  started_at: string;
  finished_at: string | null;
  exit_code: number | null;
  error: string;
}

export interface ChoreSummary {
  app: string;
  profile: string;
  name: string;
  service: string;
  schedule: string | null;
  timezone: string | null;
  /** Null without a schedule, and while the app is stopped. */
  next_at: string | null;
  /** Newest first. */
  runs: ChoreRunSummary[];
}
