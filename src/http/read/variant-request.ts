import { IMAGE_FORMATS } from "../../media/image/encode.ts";
import { PRESETS, type VariantRequest } from "../../media/image/variant.ts";

/** What a URL asks of an image by its query, and by the extension of a name after its hash. The rest is ignored, as NIP-96 has it. */
export function parseVariantRequest(query: Record<string, string>, extension = ""): VariantRequest {
  const preset = PRESETS.get(query.size ?? "") ?? {};
  const [across, down] = (query.ar ?? "").split(/[:x/]/).map(positive);
  const named = extension.toLowerCase().replace("jpg", "jpeg");
  return {
    width: positive(query.w) ?? positive(query.width) ?? preset.width,
    height: positive(query.height) ?? preset.height,
    ratio: across && down ? across / down : preset.ratio,
    format: IMAGE_FORMATS.find((format) => format === named),
  };
}

function positive(text: string | undefined): number | undefined {
  return /^\d{1,9}(\.\d{1,9})?$/.test(text ?? "") ? Number(text) || undefined : undefined;
}
