import { startSepal } from "../support/sepal.ts";
import { mainFlows } from "./main-flows.ts";

mainFlows(startSepal);
