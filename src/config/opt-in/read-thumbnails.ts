import type { Group } from '../config.js';
import type { Settings } from '../settings.js';
import { checkOutsideStores } from './directory.js';
import type { ThumbnailRules } from './thumbnails.js';

export function readThumbnails(settings: Settings, groups: readonly Group[]): ThumbnailRules | undefined {
  const [listed, maxSide] = [settings.get('edge.thumbnail.sizes'), settings.get('edge.thumbnail.max_side')];
  if (!listed && !maxSide) return undefined;
  const directory = settings.get('edge.thumbnail.cache_dir');
  if (directory) checkOutsideStores(settings, 'edge.thumbnail.cache_dir', directory, groups);
  return {
    sizes: [...new Set(listed)],
    maxSide: maxSide ?? 0,
    sizeParameters: settings.get('edge.thumbnail.size_parameters'),
    fit: settings.get('edge.thumbnail.fit'),
    background: settings.get('edge.thumbnail.background'),
    maxAnimatedPixels: settings.get('edge.thumbnail.animated')
      ? settings.get('edge.thumbnail.max_animated_pixels')
      : 0,
    autoFormats: settings.get('edge.thumbnail.auto_formats') ?? [],
    quality: settings.get('edge.thumbnail.quality'),
    maxPixels: settings.get('edge.thumbnail.max_pixels'),
    maxFileBytes: settings.get('edge.thumbnail.max_file_size'),
    concurrency: settings.get('edge.thumbnail.concurrency'),
    maxQueued: settings.get('edge.thumbnail.queue'),
    cacheBytes: settings.get('edge.thumbnail.cache_size'),
    timeoutMs: settings.get('edge.thumbnail.timeout'),
    disk: directory ? { directory, maxBytes: settings.get('edge.thumbnail.cache_dir_size') } : undefined,
  };
}
