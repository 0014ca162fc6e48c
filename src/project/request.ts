/** An app's files, by their path from the top of the repo: a commit with the server's untracked files, or a plain folder. */
export interface AppFiles {
  read(paths: string[]): Promise<(Buffer | undefined)[]>;
  namesIn(folder: string): string[];
  exists(path: string): boolean;
  realPath(path: string): string;
}

export interface ProjectRequest {
  app: string;
  folder: string;
  files: AppFiles;
  trusted: boolean;
  /** The project name, where the Compose file has no say in it. */
  project?: string;
  composeFiles?: string[];
  composeProfiles?: string[];
  override?: string;
  variables?: Record<string, string>;
  secrets?: Record<string, string>;
  ageKeyFile?: string;
  configFolder?: string;
  /** Without a server, what may exist only there is a warning and not an error. */
  server?: { folder: string; home: string };
}
