declare module "fs-native-extensions" {
  /** Takes an exclusive lock that belongs to the open file, and so to every process that inherits it. */
  export function tryLock(fd: number): boolean;
}
