import { decode, isBlurhashValid } from "blurhash";
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { type FileTags, tagValue } from "../../base/citation.ts";

const BLUR_SIDE = 32;

function Blurhash({ hash }: { hash: string }): VNode {
  const canvas = useRef<HTMLCanvasElement>(null);
  useEffect(() => {
    if (!isBlurhashValid(hash).result) return;
    const pixels = new Uint8ClampedArray(decode(hash, BLUR_SIDE, BLUR_SIDE));
    canvas.current?.getContext("2d")?.putImageData(new ImageData(pixels, BLUR_SIDE), 0, 0);
  }, [hash]);
  return <canvas ref={canvas} width={BLUR_SIDE} height={BLUR_SIDE} />;
}

/** A file's square tile. While `isVeiled`, only its placeholder shows, and the picture is not even fetched. */
export function Thumbnail({ tags, isVeiled }: { tags: FileTags; isVeiled?: boolean }): VNode {
  const [thumb, blurhash, url = "", duration] = ["thumb", "blurhash", "url", "duration"].map((name) =>
    tagValue(tags, name),
  );
  const [isLoaded, setLoaded] = useState(false);
  const seconds = Math.round(Number(duration));
  return (
    <span class="thumbnail">
      {blurhash ? (
        !isLoaded && <Blurhash hash={blurhash} />
      ) : (
        <span class="extension">{url.split(".").at(-1)}</span>
      )}
      {thumb && !isVeiled && <img src={thumb} alt="" loading="lazy" onLoad={() => setLoaded(true)} />}
      {(isVeiled || duration) && (
        <span class="badge">
          {isVeiled
            ? "Click to show"
            : `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`}
        </span>
      )}
    </span>
  );
}

/** The file itself, where a browser can show it. */
export function Viewer({ tags }: { tags: FileTags }): VNode | null {
  const [url, type = "", alt = "", poster] = ["url", "m", "alt", "image"].map((name) => tagValue(tags, name));
  if (type.startsWith("image/")) return <img class="viewer" src={`${url}?w=1024`} alt={alt} />;
  if (!/^(video|audio)\//.test(type)) return null;
  const Player = type.startsWith("video/") ? "video" : "audio";
  return <Player class="viewer" src={url} poster={poster} controls preload="metadata" />;
}
