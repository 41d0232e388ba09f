import fc from "fast-check";

fc.configureGlobal({ seed: 24_242, numRuns: 200 });
