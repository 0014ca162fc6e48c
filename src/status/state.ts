export type AppState =
  | 'new'
  | 'deploying'
  | 'healthy'
  | 'outdated'
  | 'drifted'
  | 'degraded'
  | 'stopped'
  | 'unmanaged'
  | 'unreachable'
  | 'unknown';
