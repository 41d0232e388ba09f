/** How a long job keeps the operator informed. */
export interface ProgressListener {
  /** It throws when the operator wants the job stopped. */
  onProgress(text: string): void;
  /** One thing that was left out or is wrong. The job goes on. */
  onProblem(text: string): void;
}
