import { IMAGE_FORMATS } from "../../media/image/encode.ts";
import type { VariantRequest } from "../../media/image/variant.ts";

const PRESETS = new Map<string, VariantRequest>([
  ["pfp", { width: 384, ratio: 1 }],
  ["banner", { width: 1536, ratio: 3 }],
  ["thumbnail", { width: 384, height: 384 }],
]);

/** What a URL asks of an image. As NIP-96 has it, whatever is not understood is ignored. */
export function parseVariantRequest(query: Record<string, string>, fileName = ""): VariantRequest {
  const preset = PRESETS.get(query.size ?? "") ?? {};
  const [across, down] = (query.ar ?? "").split(/[:x/]/).map(positive);
  const extension = /\.(\w+)$/.exec(fileName)?.[1]?.toLowerCase().replace("jpg", "jpeg");
  return {
    width: positive(query.w) ?? positive(query.width) ?? preset.width,
    height: positive(query.height) ?? preset.height,
    ratio: across && down ? across / down : preset.ratio,
    format: IMAGE_FORMATS.find((format) => format === extension),
  };
}

function positive(text: string | undefined): number | undefined {
  return /^\d{1,9}(\.\d{1,9})?$/.test(text ?? "") ? Number(text) || undefined : undefined;
}
