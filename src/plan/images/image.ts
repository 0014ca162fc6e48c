import type { Progress } from '../../store/progress.js';

export interface Image {
  /** A name that leads to exactly this image. */
  name: string;
  /** Missing where it has yet to be built or pulled. */
  id?: string;
  ports: number[];
  volumes: string[];
  /** Of a build: the IDs of those of its base images that the server has, by name. */
  bases?: Record<string, string>;
  /** What has to happen before it can be used. */
  due?: 'build' | 'pull';
}

/** By service. */
export type Images = Map<string, Image>;

export interface ImageChoices {
  /** Image IDs by service, to use in place of a build or pull. */
  kept?: Record<string, string>;
  /** Pull images and base images again. */
  pull?: boolean;
  /** Pull only these services' images again. */
  refresh?: string[];
}

export interface ImageOptions extends ImageChoices {
  progress: Progress;
  signal: AbortSignal;
  /** Runs beside the builds and pulls, if there are any. */
  meanwhile?(): Promise<void> | undefined;
}
