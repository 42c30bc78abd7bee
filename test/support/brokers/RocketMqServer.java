import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.lang.reflect.Field;
import org.apache.rocketmq.broker.BrokerStartup;
import org.apache.rocketmq.namesrv.NamesrvStartup;
import org.apache.rocketmq.store.DefaultMessageStore;
import org.apache.rocketmq.store.ha.DefaultHAService;

/** A name server and a broker in one process. */
public class RocketMqServer {
  public static void main(String[] words) {
    try {
      NamesrvStartup.main0(new String[] {"-c", "names.properties"});
      var broker = BrokerStartup.createBrokerController(new String[] {"-c", "broker.properties"});
      field(DefaultMessageStore.class, "haService").set(broker.getMessageStore(), new LoopbackReplication());
      broker.start();
      System.out.println("The broker is ready.");
    } catch (Throwable failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }

  static Field field(Class<?> owner, String name) throws NoSuchFieldException {
    var field = owner.getDeclaredField(name);
    field.setAccessible(true);
    return field;
  }

  /** The replication port has no setting for its address, and would listen on every interface. */
  static class LoopbackReplication extends DefaultHAService {
    @Override
    public void init(DefaultMessageStore store) throws IOException {
      super.init(store);
      var address = new InetSocketAddress(InetAddress.getLoopbackAddress(), store.getMessageStoreConfig().getHaListenPort());
      try {
        field(AcceptSocketService.class, "socketAddressListen").set(acceptSocketService, address);
      } catch (ReflectiveOperationException failure) {
        throw new IOException(failure);
      }
    }
  }
}
