import type { Model } from '../compose/model.js';
import type { AppSettings } from '../config/schema/app.js';
import type { Problem } from '../errors/problem.js';
import type { KeyPath } from '../formats/data.js';
import type { ProjectInputs } from './inputs.js';
import type { ProjectRequest } from './request.js';

export interface Project {
  request: ProjectRequest;
  inputs: ProjectInputs;
  model: Model;
  settings: AppSettings;
  /** A problem at the line of this key. */
  at(severity: Problem['severity'], path: KeyPath, message: string): Problem;
}
