import com.alibaba.fastjson2.JSON;
import com.alibaba.fastjson2.JSONWriter;
import java.nio.charset.StandardCharsets;
import java.util.*;
import org.apache.rocketmq.acl.common.AclClientRPCHook;
import org.apache.rocketmq.acl.common.SessionCredentials;
import org.apache.rocketmq.client.consumer.DefaultMQPullConsumer;
import org.apache.rocketmq.client.producer.selector.SelectMessageQueueByHash;
import org.apache.rocketmq.common.TopicConfig;
import org.apache.rocketmq.common.message.MessageQueue;
import org.apache.rocketmq.remoting.protocol.body.UserInfo;

/** Creates, counts and reads topics with RocketMQ's own client, as the lines on standard input ask. */
@SuppressWarnings("deprecation")
public class RocketMqPeer {
  public static void main(String[] arguments) throws Exception {
    var consumer = new DefaultMQPullConsumer("peer", new AclClientRPCHook(new SessionCredentials("cdc", "right-secret")));
    consumer.setNamesrvAddr(arguments[0]);
    consumer.start();
    var api = consumer.getDefaultMQPullConsumerImpl().getRebalanceImpl().getmQClientFactory().getMQClientAPIImpl();
    for (var lines = new Scanner(System.in); lines.hasNextLine(); ) {
      var words = lines.nextLine().split(" ");
      Object answer = true;
      switch (words[0]) {
        case "create" -> {
          int queues = Integer.parseInt(words[2]);
          api.createTopic(arguments[1], "TBW102", new TopicConfig(words[1], queues, queues, 6), 60000);
          while (!exists(consumer, words[1])) Thread.sleep(20);
        }
        case "user" -> api.createUser(arguments[1], UserInfo.of(words[1], "right-secret", "Normal"), 60000);
        case "count" -> {
          long count = 0;
          for (var queue : consumer.fetchSubscribeMessageQueues(words[1])) count += consumer.maxOffset(queue);
          answer = count;
        }
        default -> answer = read(consumer, words[1]);
      }
      System.out.println("=" + JSON.toJSONString(answer, JSONWriter.Feature.EscapeNoneAscii, JSONWriter.Feature.WriteNulls));
    }
    System.exit(0);
  }

  static boolean exists(DefaultMQPullConsumer consumer, String topic) {
    try {
      return !consumer.fetchSubscribeMessageQueues(topic).isEmpty();
    } catch (Exception notYet) {
      return false;
    }
  }

  static List<Object> read(DefaultMQPullConsumer consumer, String topic) throws Exception {
    var all = new ArrayList<Object>();
    if (!exists(consumer, topic)) return all;
    var queues = new ArrayList<MessageQueue>(new TreeSet<>(consumer.fetchSubscribeMessageQueues(topic)));
    for (var queue : queues) {
      for (long offset = 0, end = consumer.maxOffset(queue); offset < end; ) {
        var pulled = consumer.pull(queue, "*", offset, 1000, 60000);
        if (pulled.getMsgFoundList() == null) break;
        offset = pulled.getNextBeginOffset();
        for (var message : pulled.getMsgFoundList()) {
          var seen = new HashMap<String, Object>();
          seen.put("key", message.getKeys());
          seen.put("value", new String(message.getBody(), StandardCharsets.UTF_8));
          seen.put("base64", Base64.getEncoder().encodeToString(message.getBody()));
          seen.put("headers", message.getProperties());
          seen.put("id", message.getMsgId());
          seen.put("queue", queue.getQueueId());
          if (message.getKeys() != null) {
            seen.put("javaQueue", new SelectMessageQueueByHash().select(queues, message, message.getKeys()).getQueueId());
          }
          all.add(seen);
        }
      }
    }
    return all;
  }
}
