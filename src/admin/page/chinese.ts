// Simplified Chinese. FastDFS's own terms, such as tracker, storage and the states, stay as its users write them.
import type { Words } from './english.js';
import type { Problem } from './status.js';

export const chinese: Words = {
  language: 'zh-CN',
  markup: {
    metrics: '监控指标',
    node: '本节点',
    members: '集群成员',
    explainLink: '链接诊断',
    explain: '诊断',
    refusals: '最近被拒绝的请求',
  },
  linkPlaceholder: '粘贴 URL 或文件 ID',
  charts: {
    requests: '请求速率',
    sent: '发送流量',
    refused: '拒绝速率',
    cacheHits: '缓存命中率',
    cacheSize: '缓存用量',
  },

  status: { ok: '正常', degraded: '降级', failed: '故障' },
  notAnswering: '无响应',
  minutes: (count) => `${count} 分钟`,
  hours: (count) => `${count} 小时`,
  summary: (workers, uptime) => `${workers} 个工作进程，已运行 ${uptime}`,
  problem: describeProblem,

  checkHeadings: ['检查项', '位置', '状态'],
  store: (group, index) => `${group} 的 store_path${index}`,
  daemon: (group) => `${group} 的 storage 服务`,
  tracker: 'Tracker',
  up: '正常',
  free: (size) => `剩余 ${size}`,
  spool: '上传暂存区',
  unfinished: (uploads) => `${uploads} 个上传未完成`,
  spoolUse: (reserved, limit, stored) => `已预留 ${reserved}（上限 ${limit}），已写入 ${stored}`,
  noChecks: '没有检查项。',

  memberHeadings: ['组', '地址', 'ID', '状态'],
  thisNode: (address) => `${address}（本节点）`,
  unlisted: '未在 tracker 上登记',
  trouble: { http: 'HTTP 访问失败', daemon: 'storage 服务访问失败' },
  comma: '，',
  noMembers: '尚未发现任何成员。',

  refusalHeadings: ['时间', '状态码', '原因', '路径', '详情（日志原文）'],
  reasons: {
    bad_request: '请求格式错误',
    bad_id: '文件 ID 或 URL 形式有误',
    bad_query: '查询参数有误',
    thumbnail_size: '不允许该缩略图尺寸',
    incomplete: '上传不完整',
    unsupported: '不支持该操作',
    no_backend: '未配置对应的存储后端',
    api_token: 'API 令牌缺失或无效',
    scope: '令牌权限不足',
    not_owner: '不是文件的所有者',
    signature: '签名无效或已过期',
    token_missing: '缺少防盗链 token',
    token_wrong: '防盗链 token 不正确',
    token_expired: '防盗链 token 已过期',
    referer: 'Referer 不在白名单中',
    address: '该客户端地址禁止访问',
    peer_denied: '被其他组的节点拒绝',
    not_ours: '路径不是文件 ID',
    not_found: '文件不存在',
    not_in_cluster: '其他节点上也没有该文件',
    method: '不支持该请求方法',
    head_timeout: '读取请求头超时',
    body_timeout: '读取请求体超时',
    conflict: '与当前状态冲突',
    precondition: '不满足请求的前置条件',
    too_large: '超出大小限制',
    extension: '不允许该扩展名',
    media_type: '不支持该内容类型',
    not_a_picture: '不是可处理的图片',
    range: '无法满足 Range 请求',
    expectation: '不支持该 Expect 请求头',
    picture_too_large: '图片过大',
    hash_mismatch: '哈希校验失败',
    head_too_large: '请求头过大',
    unreadable: '文件读取失败',
    damaged: '文件已损坏',
    internal: '内部错误',
    peer_failed: '从其他节点获取失败',
    backend_failed: '存储后端出错',
    s3_failed: 'S3 请求失败',
    state_unavailable: '上传状态库不可用',
    overloaded: '服务过载',
    no_peer: '没有可用的其他节点',
    store_lost: '存储路径无法读取',
    peer_timeout: '其他节点响应超时',
    s3_timeout: 'S3 响应超时',
    no_space: '存储空间不足',
  },
  noRefusals: '启动以来没有请求被拒绝。',

  fields: {
    outcome: '处理结果',
    token: 'token 校验',
    path: '磁盘路径',
    id: '文件 ID',
    group: '组',
    kind: '文件类型',
    source: '源 storage',
    created: '创建时间',
    size: '大小（字节）',
    crc32: 'CRC-32',
    storeIndex: '存储路径序号',
    trunkFile: 'trunk 文件',
    trunkOffset: 'trunk 内偏移',
  },
  kinds: {
    normal: '普通文件',
    trunk: '合并存储的文件（trunk）',
    appender: '可追加文件（appender）',
    slave: '从文件（slave）',
    'S3 object': 'S3 对象',
  },
  // The cause that follows a refused token's verdict is the log's text, so it stays in English.
  token: (verdict) =>
    verdict
      .replace(/^not needed$/, '不需要')
      .replace(/^valid, and never expires$/, '有效，永不过期')
      .replace(/^valid for (\d+) s more$/, '有效，$1 秒后过期')
      .replace(/^missing: /, '缺失：')
      .replace(/^wrong: /, '不正确：')
      .replace(/^expired: /, '已过期：'),
  noAnswer: '服务器没有响应。',
};

function describeProblem(problem: Problem): string {
  switch (problem.kind) {
    case 'stopping':
      return '本节点正在停止';
    case 'store':
      return `${problem.group} 的 store_path${problem.index} 无法读取`;
    case 'daemon':
      return `${problem.group} 的 storage 服务不可用`;
    case 'tracker':
      return `第 ${problem.number} 个 tracker 不可用（共 ${problem.count} 个）`;
    case 'standing':
      return problem.state
        ? `tracker 显示本节点在 ${problem.group} 中的状态为 ${problem.state}`
        : `tracker 的 ${problem.group} 成员列表中没有本节点`;
    case 'workers':
      return '没有工作进程在监听端口';
    case 'reload':
      return '上次重载配置失败，详见日志';
  }
}
