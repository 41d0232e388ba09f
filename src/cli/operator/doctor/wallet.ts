import { deadline } from "../../../base/abort.ts";
import { errorMessage, rootCause } from "../../../base/errors.ts";
import { formatOrder, type Order, smallestOrder } from "../../../base/price.ts";
import { TIMINGS } from "../../../base/timings.ts";
import { unixTime } from "../../../base/units.ts";
import { readRelays } from "../../../nostr/read.ts";
import { openWallet, requestInvoice } from "../../../payments/wallet/open.ts";
import { type Wallet, WalletError } from "../../../payments/wallet/wallet.ts";
import { ZAP_RECEIPT_KIND } from "../../../payments/zaps.ts";
import type { Settings } from "../../../settings/schema.ts";
import { type Finding, ok, problem, warning } from "../../client/doctor/finding.ts";

/** Has the wallet make one invoice, which nobody is given, and then asks about it as the server would. */
export async function examineWallet({
  price,
  wallet: connection,
  zapsTo,
  relays,
}: Settings): Promise<Finding[]> {
  if (!price || !connection) return [];
  const wallet = openWallet(connection);
  const findings = await tryWallet(wallet, price).finally(() => wallet.close());
  if (!zapsTo) return findings;
  const filter = { kinds: [ZAP_RECEIPT_KIND], "#p": [zapsTo], since: unixTime() };
  const failures = await readRelays(relays, filter, { timeout: TIMINGS.relay }, () => {});
  const report = failures.length < relays.length ? warning : problem;
  return [
    ...findings,
    ...failures.map((failure) => report(`Zaps cannot be read from ${failure}.`, "Check SEPAL_RELAYS.")),
  ];
}

async function tryWallet(wallet: Wallet, price: Order): Promise<Finding[]> {
  let step = "make an invoice";
  try {
    const request = {
      msats: smallestOrder(price, 1).msats,
      description: "A trial by sepal doctor. Do not pay it.",
      lifetime: 60,
    };
    const invoice = await inTime((signal) => requestInvoice(wallet, request, signal));
    step = "say whether its invoice is paid";
    const { state } = await inTime((signal) => wallet.lookUp(invoice, signal));
    if (state !== "unpaid") throw new WalletError(`it calls a new one ${state}`);
  } catch (error) {
    const advice =
      error instanceof WalletError
        ? "SEPAL_WALLET needs a connection that may make and look up invoices, or a Lightning address with LUD-21."
        : "Check that the wallet is running, and SEPAL_WALLET.";
    return [problem(`The wallet does not ${step}: ${errorMessage(rootCause(error))}.`, advice)];
  }
  const findings = [ok(`The wallet makes and looks up invoices. Space is sold as ${formatOrder(price)}.`)];
  if (await inTime((signal) => wallet.canSpend(signal)))
    findings.push(
      warning(
        "Whoever reads SEPAL_WALLET may be able to spend from the wallet.",
        "Use a connection that may only receive.",
      ),
    );
  return findings;
}

async function inTime<T>(ask: (signal: AbortSignal) => Promise<T>): Promise<T> {
  using limit = deadline(TIMINGS.wallet);
  return await ask(limit.signal);
}
