/** The openings, by country and provider, of the ITU-T T.35 messages that players act on. */
const PLAYBACK_DATA = [
  "b5003147413934", // ATSC: captions, bar data, Dolby's ST 2094-10
  "b5003144544731", // ATSC: the active format
  "b5002f03", // DirecTV: captions
  "b5003c0001", // HDR10+
  "b5003b", // Dolby Vision
  "b5003a", // SL-HDR
  "260004", // HDR Vivid
  "b55890", // AOM film grain
  "b4005000", // LCEVC
];

/** Whether registered user data, which H.264, HEVC and AV1 all carry, is of a kind that playback needs. */
export function isPlaybackData(message: Buffer): boolean {
  const opening = message.toString("hex", 0, 8);
  return PLAYBACK_DATA.some((known) => opening.startsWith(known));
}
